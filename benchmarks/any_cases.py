"""Series for `detect(model="any")`. Each is a function of a generator and a length."""

import numpy as np
import pandas as pd

from benchmarks.detect_cases import ar1, step


def garch(rng, n, reaction=0.1, persistence=0.85, df=None):
    x = rng.standard_t(df, n + 200) * (1 - 2 / df) ** 0.5 if df else rng.normal(size=n + 200)
    variance = 1
    for t in range(len(x)):
        x[t] *= variance**0.5
        variance = 1 - reaction - persistence + reaction * x[t] ** 2 + persistence * variance
    return x[200:]


def cycle(rng, periods):
    return np.sin(2 * np.pi * np.cumsum(1 / periods)) + 0.3 * rng.normal(size=len(periods))


def correlated(rng, correlations):
    a, b = rng.normal(size=(2, len(correlations)))
    return np.column_stack([a, correlations * a + np.sqrt(1 - correlations**2) * b])


def two_modes(rng, n):
    """With mean 0 and variance 1."""
    return 0.95 * rng.choice([-1, 1], n) + 0.31 * rng.normal(size=n)


def weather(rng, n, shares):
    return rng.choice(["sun", "rain", "snow"], n, p=shares)


def halves(first, second):
    return lambda rng, n: np.concatenate([first(rng, n // 2), second(rng, n - n // 2)])


STEADY = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "Gaussian, 10 columns": lambda rng, n: rng.normal(size=(n, 10)),
    "AR(1) at 0.7": lambda rng, n: ar1(rng, n, 0.7),
    "AR(1) at 0.9, 5 columns": lambda rng, n: ar1(rng, (n, 5), 0.9),
    "Student t2": lambda rng, n: rng.standard_t(2, n),
    "A noisy cycle": lambda rng, n: cycle(rng, np.full(n, rng.uniform(10, 60))),
    "GARCH(0.1, 0.85)": garch,
    "A line": lambda rng, n: 0.01 * np.arange(n) + rng.normal(size=n),
    "Three categories": lambda rng, n: pd.Series(weather(rng, n, [0.6, 0.3, 0.1])),
}

# Each changes in the middle, and has its kind.
CHANGING = {
    "A step of 2 sd": (lambda rng, n: rng.normal(size=n) + 2 * step(n, n // 2), "level"),
    "A bend": (lambda rng, n: rng.normal(size=n) + 0.1 * (np.arange(n) - n // 2).clip(0), "slope"),
    "The sd from 1 to 3": (lambda rng, n: rng.normal(size=n) * (1 + 2 * step(n, n // 2)), "spread"),
    "A correlation from 0.8 to -0.8": (
        lambda rng, n: correlated(rng, 0.8 - 1.6 * step(n, n // 2)),
        "correlation",
    ),
    "AR(1) from 0.8 to -0.3": (
        halves(lambda rng, n: ar1(rng, n, 0.8), lambda rng, n: ar1(rng, n, -0.3)),
        "serial dependence",
    ),
    "A period from 20 to 30": (lambda rng, n: cycle(rng, 20 + 10 * step(n, n // 2)), "shape"),
    "One mode becomes two": (halves(lambda rng, n: rng.normal(size=n), two_modes), "distribution"),
    "A shift among three categories": (
        lambda rng, n: pd.Series(
            np.append(
                weather(rng, n // 2, [0.6, 0.3, 0.1]), weather(rng, n - n // 2, [0.2, 0.3, 0.5])
            )
        ),
        "distribution",
    ),
}


def end_to_end(rng, classes):
    """Return the classes in random order, each shuffled, and their changes."""
    shuffled = [rng.permutation(classes[k]) for k in rng.permutation(len(classes))]
    return np.vstack(shuffled), np.cumsum([len(rows) for rows in shuffled])[:-1]
