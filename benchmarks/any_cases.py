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


def small_table(rng, classes):
    """Return a few of the closest classes end to end, with 15 to 70 rows of each."""
    spread = np.sqrt(np.mean([rows.var(axis=0) for rows in classes], axis=0)) + 1e-9
    centres = np.array([rows.mean(axis=0) for rows in classes]) / spread
    distances = ((centres - centres[rng.integers(len(centres))]) ** 2).sum(axis=1)
    closest = distances.argsort()[: rng.integers(3, 7)]
    return end_to_end(rng, [rng.permutation(classes[k])[: rng.integers(15, 71)] for k in closest])


def later_season(rng):
    months = np.arange(240)
    return 10 * np.sin(2 * np.pi * (months - 3 * (months >= 144)) / 12) + rng.normal(0, 2, 240)


def weaker_season(rng, period, cycles):
    n = round(period * cycles)
    amplitude = 10 - 6 * step(n, n * 6 // 10)
    return 50 + amplitude * np.sin(2 * np.pi * np.arange(n) / period) + rng.normal(0, 2, n)


def clock_change(rng):
    angle = 2 * np.pi * (np.arange(24 * 40) - step(24 * 40, 24 * 25)) / 24
    return 100 + 20 * np.sin(angle) + 8 * np.cos(2 * angle) + rng.normal(0, 3, len(angle))


def failing_sensor(rng):
    hours = np.arange(24 * 120)
    drift = 0.03 * rng.normal(size=len(hours)).cumsum()
    noise = 0.1 * (1 + 9 * step(len(hours), 2000)) * rng.normal(size=len(hours))
    return 20 + 3 * np.sin(2 * np.pi * hours / 24) + drift + noise


# Each has its series, its one change, the margin in rows, its kind, and any options.
SEASONAL = {
    "A yearly cycle of months comes 3 later": (later_season, 144, 6, "season", {}),
    "Its amplitude goes from 10 to 4": (
        lambda rng: weaker_season(rng, 12, 20),
        144,
        6,
        "season",
        {},
    ),
    "The same in 6 years of days": (
        lambda rng: weaker_season(rng, 365.25, 6),
        1315,
        60,
        "season",
        {},
    ),
    "A daily cycle of hours moves by one": (clock_change, 600, 24, "season", {}),
    "A drifting daily cycle, whose noise grows tenfold": (
        failing_sensor,
        2000,
        24,
        "spread",
        {"tested_only": True},
    ),
}

POSTURES = {"stand": [1, -0.15, 0], "sit": [0.9, 0.2, 0.35], "lie": [0.1, 0.7, 0.7]}
GAITS = {"walk": (54, 0.22), "up": (62, 0.25), "down": (50, 0.36)}  # rows a stride, and its size
ROUTINE = "stand sit stand lie sit lie stand walk down up down up walk down up"


def motion(rng):
    """Return three accelerations and three rates of turn at 50 Hz, and the changes of activity.

    A change of posture takes 120 to 260 rows, and counts at its middle.
    """
    style = rng.normal(size=(6, 6, 2))
    strides = {gait: style + 0.8 * rng.normal(size=style.shape) for gait in GAITS}
    parts, changes, gravity = [], [], None
    for activity in ROUTINE.split():
        target = POSTURES.get(activity, POSTURES["stand"]) + 0.03 * rng.normal(size=3)
        is_posture, so_far = activity in POSTURES, sum(map(len, parts))
        if parts and is_posture:
            parts.append(_transition(rng, gravity, target))
        changes.append((so_far + sum(map(len, parts))) // 2)
        n, gravity = rng.integers(700, 1400), target
        moves = (
            _at_rest(rng, n) if is_posture else _gait(rng, n, strides[activity], *GAITS[activity])
        )
        parts.append(moves + np.append(gravity, np.zeros(3)))
    return np.vstack(parts), changes[1:]


def _at_rest(rng, n):
    """The body sways, settles, and now and then fidgets."""
    x = 0.004 * rng.normal(size=(n, 6)) + 0.008 * ar1(rng, (n, 6), 0.95)
    x *= 1 + 2 * np.exp(-np.arange(n) / 80)[:, None]
    for middle in rng.integers(n, size=rng.poisson(1)):
        envelope = np.exp(-(((np.arange(n) - middle) / rng.uniform(10, 40)) ** 2))
        x += 0.05 * envelope[:, None] * ar1(rng, (n, 6), 0.85)
        x[middle:, :3] += 0.01 * rng.normal(size=3)
    return x


def _transition(rng, before, after):
    phase = np.linspace(0, np.pi, rng.integers(120, 261))[:, None]
    tilt = before + (after - before) * (1 - np.cos(phase)) / 2
    turn = np.sin(phase) ** 2 * np.cross(before, after)
    return np.hstack([tilt, turn]) + 0.15 * np.sin(phase) * ar1(rng, (len(phase), 6), 0.9)


def _gait(rng, n, stride, period, size):
    """Strides vary in pace and strength, and the walker turns once."""
    angles = 2 * np.pi * np.cumsum((1 + 0.05 * ar1(rng, n, 0.98)) / period)[:, None] * range(1, 7)
    x = np.cos(angles) @ stride[..., 0] + np.sin(angles) @ stride[..., 1]
    x = size * (x / x.std() * (1 + 0.2 * ar1(rng, (n, 1), 0.98)) + 0.4 * ar1(rng, (n, 6), 0.7))
    x[:, 3] += rng.choice([-1, 1]) * np.exp(-(((np.arange(n) - rng.integers(n)) / 50) ** 2))
    return x
