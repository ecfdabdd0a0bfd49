"""Series whose change is easily missed, or drowned in false ones.

Each function of a generator returns the data, `detect`'s options, the changes and a margin in rows.
"""

import numpy as np
import pandas as pd

from benchmarks.detect_cases import ar1, step


def pushes_run_again(rng):
    """Six of 100 builds are measured 20 times. Builds differ as much as runs do."""
    runs = np.where(np.isin(np.arange(100), [15, 30, 45, 59, 60, 80]), 20, 1)
    level = 500 + rng.normal(0, 4, 100) + 40 * (np.arange(100) >= 60)
    times = pd.Timestamp("2025-01-06") + pd.to_timedelta(rng.integers(30, 400, 100).cumsum(), "min")
    return (
        pd.Series(level.repeat(runs) + rng.normal(0, 4, runs.sum()), times.repeat(runs)),
        {},
        [int(runs[:60].sum())],
        0,
    )


def conversion_in_twenty_periods(rng):
    visitors = rng.integers(1000, 10_000, 20)
    share = rng.binomial(visitors, np.where(np.arange(20) < 14, 0.05, 0.03)) / visitors
    return share, {"model": "binomial", "weights": visitors}, [14], 1


def switching(rng, n):
    rows = rng.integers(100, 300, n // 100).cumsum()
    rows = rows[rows < n - 50]
    return rows.searchsorted(np.arange(n), "right") % 2, rows.tolist()


def any_with_many_steps(rng):
    is_on, truth = switching(rng, 12_000)
    return rng.normal(size=12_000) + 5 * is_on, {"model": "any"}, truth, 3


def any_with_many_changes_of_spread(rng):
    is_on, truth = switching(rng, 3000)
    return rng.normal(size=3000) * (1 + 4 * is_on), {"model": "any"}, truth, 20


def earlier_weekdays(rng):
    """Hours of an office: a working day with two peaks, which comes an hour earlier one Monday."""
    weeks = rng.integers(8, 15)
    hours, change = np.arange(168 * weeks), 168 * rng.integers(3, weeks - 2)
    clock = (hours + (hours >= change)) % 24
    peaks = sum(np.exp(-(((clock - at) / rng.uniform(1.5, 3)) ** 2)) for at in (9.5, 15))
    is_weekday = hours // 24 % 7 < 5
    x = (
        20
        + 100 * peaks * np.where(is_weekday, 1, 0.1)
        + rng.normal(0, rng.uniform(2, 8), len(hours))
    )
    return (
        pd.Series(x, pd.date_range("2024-01-01", periods=len(x), freq="h")),
        {"model": "any"},
        [change],
        48,
    )


def noisy_sensor(rng):
    """A daily cycle of temperatures, some weather, and noise that grows three to ten times."""
    n = 24 * rng.integers(20, 100)
    hours, change = np.arange(n), round(n * rng.uniform(0.3, 0.8))
    cycle = 3 * np.sin(2 * np.pi * hours / 24) + 0.7 * np.cos(4 * np.pi * hours / 24)
    weather = rng.choice([0, 0.3, 1]) * ar1(rng, n, rng.choice([0.98, 0.999]))
    noise = 0.15 * (1 + rng.uniform(2, 9) * step(n, change)) * rng.normal(size=n)
    return 20 + cycle + weather + noise, {"model": "any"}, [change], 24


def short_season(rng):
    """Two or two and a half years of weeks, and a step of half the season's amplitude."""
    n = rng.choice([104, 130])
    change = rng.integers(n // 4, 3 * n // 4)
    season = 10 * np.sin(2 * np.pi * np.arange(n) / 52 + rng.uniform(0, 2 * np.pi))
    return 50 + season + 5 * step(n, change) + rng.normal(size=n), {}, [change], 3


CASES = [
    pushes_run_again,
    conversion_in_twenty_periods,
    any_with_many_steps,
    any_with_many_changes_of_spread,
    earlier_weekdays,
    noisy_sensor,
    short_season,
]


def is_mostly_right(points, true, margin):
    """Nine in ten of the true changes are found, and nine in ten of the found ones are true."""
    is_near = abs(np.subtract.outer(points, true)) <= margin
    return len(points) > 0 and min(is_near.any(axis=0).mean(), is_near.any(axis=1).mean()) >= 0.9
