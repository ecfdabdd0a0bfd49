"""Series on which a detector of means is easily wrong. Each is a function of a generator."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.timing import SHARED

WIDE = 300, 100


def ar1(rng, shape, correlation, axis=0):
    """Stationary, with unit variance."""
    new = np.moveaxis(rng.normal(size=shape), axis, 0)
    new[1:] *= np.sqrt(1 - correlation**2)
    return np.moveaxis(lfilter([1], [1, -correlation], new, axis=0), 0, axis)


def with_factor(rng, shape, share):
    return (1 - share) ** 0.5 * rng.normal(size=shape) + share**0.5 * rng.normal(size=(shape[0], 1))


def step(n, at):
    return 1.0 * (np.arange(n) >= at)


def with_rows(x, rows, value):
    x = np.array(x, float)
    x[rows] = value
    return x


def irregular_line(rng):
    days = np.cumsum(rng.geometric(0.2, 200))
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    return pd.Series(0.1 * days + rng.normal(size=200), dates)


def low_weekends(rng):
    hours = pd.date_range("2024-01-01", periods=24 * 7 * 6, freq="h")
    return pd.Series(100 - 30 * (hours.day_of_week >= 5) + 3 * rng.normal(size=len(hours)), hours)


def rare_counts(rng):
    return (rng.random(365) < 0.1 + 0.5 * step(365, 240)) * rng.geometric(0.1, 365)


def blip(rng):
    return 0.15 * rng.normal(size=1000) + 1.7 * (step(1000, 500) - step(1000, 506))


def tables_of_classes():
    """Each table's classes, without those under 1% of its rows."""
    if not (path := SHARED / "data" / "classes.npz").exists():
        return {}
    stored, tables = np.load(path), {}
    for name in (key[:-2] for key in stored if key.endswith(".X")):
        X, labels = stored[f"{name}.X"].astype(float), stored[f"{name}.class"]
        classes = [X[labels == label] for label in np.unique(labels)]
        tables[name] = [rows for rows in classes if len(rows) >= len(X) / 100]
    return tables


def single_classes():
    return {
        f"One shuffled class of {name}": lambda rng, own=own: rng.permutation(
            own[rng.integers(len(own))]
        )
        for name, own in tables_of_classes().items()
    }


STEADY = {
    "300 x 100: Gaussian": lambda rng: rng.normal(size=WIDE),
    "300 x 100: Student t3": lambda rng: rng.standard_t(3, WIDE),
    "300 x 100: lognormal": lambda rng: rng.lognormal(size=WIDE),
    "300 x 100: AR(1) at 0.7": lambda rng: ar1(rng, WIDE, 0.7),
    "300 x 100: AR(1) at 0.9": lambda rng: ar1(rng, WIDE, 0.9),
    "300 x 100: all pairs correlated at 0.5": lambda rng: with_factor(rng, WIDE, 0.5),
    "300 x 100: all pairs correlated at 0.9": lambda rng: with_factor(rng, WIDE, 0.9),
    "300 x 100: neighbours correlated at 0.9": lambda rng: ar1(rng, WIDE, 0.9, axis=1),
    "300 x 100: each column ten times": lambda rng: rng.normal(size=(300, 10)).repeat(10, axis=1),
    "300 x 100: a common volatility": lambda rng: (
        rng.normal(size=WIDE) * np.exp(0.7 * ar1(rng, (300, 1), 0.9))
    ),
    "300 x 100: sd doubles in the last fifth": lambda rng: (
        rng.normal(size=WIDE) * (1 + step(300, 240))[:, None]
    ),
    "Gaussian": lambda rng: rng.normal(size=500),
    "Student t3": lambda rng: rng.standard_t(3, 500),
    "AR(1) at 0.7": lambda rng: ar1(rng, 500, 0.7),
    "Poisson counts with mean 0.05": lambda rng: rng.poisson(0.05, 400),
    "The sd triples": lambda rng: rng.normal(size=300) * (1 + 2 * step(300, 150)),
    "Two modes, 30 sd apart": lambda rng: rng.normal(size=300) + 30 * (rng.random(300) < 0.3),
    "A line": lambda rng: 0.1 * np.arange(300) + rng.normal(size=300),
    "A line over irregular dates": irregular_line,
    "Hours, with low weekends": low_weekends,
    "AR(1) at 0.95": lambda rng: ar1(rng, 500, 0.95),
    "A random walk": lambda rng: rng.normal(size=500).cumsum(),
    "A random walk with t3 steps": lambda rng: rng.standard_t(3, 500).cumsum(),
    "A 20-row moving average": lambda rng: np.convolve(rng.normal(size=519), np.ones(20), "valid"),
    "Each reading held for 7 rows": lambda rng: rng.normal(size=100).repeat(7),
    "White + 0.5 AR(0.95)": lambda rng: rng.normal(size=1000) + 0.5 * ar1(rng, 1000, 0.95),
    "White + 0.5 AR(0.95), 500 rows": lambda rng: rng.normal(size=500) + 0.5 * ar1(rng, 500, 0.95),
    "White + 0.5 AR(0.95), 300 rows": lambda rng: rng.normal(size=300) + 0.5 * ar1(rng, 300, 0.95),
    "White + a walk of steps 0.15": lambda rng: (
        rng.normal(size=700) + 0.15 * rng.normal(size=700).cumsum()
    ),
    "400 x 40: white + 0.7 AR(0.9)": lambda rng: (
        rng.normal(size=(400, 40)) + 0.7 * ar1(rng, (400, 40), 0.9)
    ),
    "400 x 40: white + a shared 0.5 AR(0.9)": lambda rng: (
        rng.normal(size=(400, 40)) + 0.5 * ar1(rng, (400, 1), 0.9)
    ),
}

# Each has its series, the right changes, the margin in rows, and any options.
CHANGING = {
    "From 10 to 100, with 10% noise": (
        lambda rng: np.repeat([10, 100], 100) * np.exp(0.1 * rng.normal(size=200)),
        [100],
        0,
        {},
    ),
    "A step and an outlier, without noise": (
        lambda rng: with_rows(np.repeat([100, 110], 50), 20, 200),
        [50],
        0,
        {},
    ),
    "Rare counts become common": (rare_counts, [240], 10, {}),
    "A staircase": (
        lambda rng: 10 * (np.arange(100) // 10) + rng.normal(size=100),
        range(10, 100, 10),
        0,
        {},
    ),
    "The last 2 of 22 rows": (lambda rng: [1] * 20 + [10] * 2, [20], 0, {}),
    "The last 5 of 3000 rows": (
        lambda rng: rng.normal(size=3000) + 20 * step(3000, 2995),
        [2995],
        0,
        {},
    ),
    "An outlier five rows before a step": (
        lambda rng: rng.normal(size=200) - 20 * step(200, 100) - 70 * (np.arange(200) == 95),
        [100],
        0,
        {},
    ),
    "Six high rows of 1000, `min_size=2`": (blip, [500, 506], 0, {"min_size": 2}),
    "Six high rows of 1000, `n_changes=2`": (blip, [500, 506], 0, {"n_changes": 2}),
    "A step under a larger season": (
        lambda rng: (
            30 * np.sin(np.arange(672) * np.pi / 12)
            + 3 * rng.normal(size=672)
            + 20 * step(672, 336)
        ),
        [336],
        0,
        {},
    ),
    "Eight rows": (lambda rng: [-0.8, -1.3, -0.2, 0.4, 11.1, 10.1, 9.4, 9.2], [4], 0, {}),
    "A step of 5 sd, and one value of 1e15": (
        lambda rng: with_rows(rng.normal(size=100) + 5 * step(100, 50), 30, 1e15),
        [50],
        1,
        {},
    ),
    "A step of 1e9 sd": (lambda rng: rng.normal(size=200) + 1e9 * step(200, 100), [100], 0, {}),
    "A step of 3 sd at 120 x 2": (
        lambda rng: rng.normal(size=(120, 2)) + 3 * step(120, 60)[:, None],
        [60],
        5,
        {},
    ),
}


def is_right(points, true, margin):
    return len(points) == len(true) and bool((abs(points - np.array(true)) <= margin).all())
