"""A season that changes in size, phase or form: a regression on its harmonics that changes.

The coefficients may also drift, so a season that grows steadily has no change.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.decompose import Given, decompose
from jaxcpd.decomposition.findings import Finding
from jaxcpd.decomposition.penalties import Trend
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.sample import harmonics_of, sampled_rows
from jaxcpd.decomposition.statistics.evidence import term_penalty
from jaxcpd.decomposition.statistics.model import Spacing
from jaxcpd.decomposition.statistics.split_spectrum import split_power
from jaxcpd.inputs.clock import Clock
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.lockstep import Procedure, Request, Statistic
from jaxcpd.stats.along_time import padded

SPLIT_POWER = Statistic(split_power, stage=6, prefers_numpy=True)
# A segment has so many cycles, or fewer if the series could not then hold so many segments.
MOST_CYCLES, SEGMENTS = 4, 8
DRIFTING = Trend(0, 1)
MOST_COLUMNS = 4  # those with the strongest seasons
FITTED_HARMONICS, TESTED_HARMONICS = 12, 3  # of each period
WEAKEST_SHARE = 0.02  # of the strongest harmonic's power, which one needs to be tested
DETUNINGS = np.linspace(-1, 1, 21)  # in cycles over the series: how far a leap moves a peak
SAME_PEAK = 2.5  # cycles; a leap of phase can split a peak into two that are so near
TUNING_ROWS = 1024
# An odd period must beat a plain one by so much deviance, and by what a coarse split can miss.
TUNING_MARGIN, TUNING_SHARE = 6.0, 0.1


class Tuned(NamedTuple):
    """The seasons as one change would leave them."""

    periods: list[float]
    frequencies: Floats  # of the harmonics that are tested, in radians a step
    columns: Ints
    gain: float  # of that change, if the noise were white


def tuned(
    values: Floats, season: Floats, periods: Sequence[float], clock: Clock
) -> Procedure[Tuned]:
    """Refine the periods under one change of the season, and choose the harmonics to test.

    `values` are without their trend, and `season` is the one that was fitted to all of them.
    """
    noise = (values - season).std(axis=0) + 1e-4 * season.std(axis=0) + 1e-300
    strengths = season.std(axis=0) / noise
    columns = np.argsort(-strengths, kind="stable")[: min(MOST_COLUMNS, (strengths > 0).sum())]
    rows = sampled_rows(len(values), TUNING_ROWS)
    z = (values[rows] / noise)[:, columns]
    position = clock.position[rows]
    span = clock.position[-1]
    tuned_periods: list[float] = []
    frequencies, gain = [], 0.0
    for period in periods:
        if any(abs(span / period - span / other) < SAME_PEAK for other in tuned_periods):
            continue
        harmonics = _strong_harmonics(z, position, period)
        period, own_gain = yield from _best_period(z, position, period, harmonics, clock.calendar)
        tuned_periods.append(period)
        frequencies += (2 * math.pi * harmonics / period).tolist()
        gain = max(gain, own_gain)
    return Tuned(tuned_periods, np.unique(np.round(frequencies, 12)), columns, gain)


def season_changes(
    values: Floats, seasons: Tuned, clock: Clock, known: Ints, plan: Plan, most_rows: int
) -> Procedure[list[Finding]]:
    """Find the changes of the season, at least a cycle apart, on at most `most_rows` rows."""
    n = len(values)
    if seasons.gain < term_penalty(n, plan.false_alarm) and not (plan.tests_known and len(known)):
        return []  # the test would ask for more
    rows = np.union1d(sampled_rows(n, most_rows), [0, *known]).astype(np.int64)
    cycle = max(seasons.periods) * len(rows) / clock.position[-1]
    position, values = clock.position[rows], values[np.ix_(rows, seasons.columns)]
    season, slope = _fitted_season(values, seasons.periods, position)
    # A season that grows moves along itself, and one that comes earlier along its slope.
    regressors = np.column_stack([_waves(seasons.frequencies, position), season[:, 0], slope[:, 0]])
    cycles = np.clip(len(rows) / cycle / SEGMENTS, 1, MOST_CYCLES)
    size = max(round(cycles * cycle), 2 * regressors.shape[1] + 3, plan.spacing.outer)
    plan = plan._replace(spacing=Spacing(size, size, plan.spacing.longest_spike), trend=DRIFTING)
    given = Given(
        values - season,
        clock.at(rows),
        regressors=regressors,
        known=rows.searchsorted(known),
    )
    parts = yield from decompose(given, plan)
    return [
        change.among(rows)._replace(columns=np.sort(seasons.columns[change.columns]))
        for change in parts.changes
    ]


def piecewise_season(
    values: Floats, periods: Sequence[float], clock: Clock, bounds: Ints
) -> Floats:
    """Return the least-squares season of each segment."""
    segments = (slice(*ends) for ends in pairwise(bounds))
    return np.vstack([_fitted_season(values[x], periods, clock.position[x])[0] for x in segments])


def _fitted_season(
    values: Floats, periods: Sequence[float], position: Floats
) -> tuple[Floats, Floats]:
    """Return each column's season, of the harmonics that pay BIC's penalty, and its derivative."""
    n, span = len(position), float(np.ptp(position)) + 1
    frequencies = harmonics_of(periods, span, max(n // 2, 4), 1.0)
    waves = _waves(frequencies, position)
    coefficients = np.linalg.lstsq(waves.T @ waves, waves.T @ values, 1e-9)[0]
    cosines, sines = np.split(coefficients, 2)
    gains = n / 2 * (cosines**2 + sines**2) / ((values - waves @ coefficients).var(axis=0) + 1e-300)
    is_kept = (gains > 2 * math.log(n)) | (gains == gains.max(axis=0, initial=0))
    cosines, sines, rates = is_kept * cosines, is_kept * sines, frequencies[:, None]
    return waves @ np.vstack([cosines, sines]), waves @ np.vstack([rates * sines, -rates * cosines])


def _waves(frequencies: Floats, position: Floats) -> Floats:
    angles = np.outer(position, frequencies)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _strong_harmonics(z: Floats, position: Floats, period: float) -> Ints:
    """Return those with most power, summed over quarters so that a phase shift cancels little."""
    harmonics = np.arange(1, min(FITTED_HARMONICS, period // 2) + 1)
    waves = np.exp(2j * math.pi / period * np.outer(harmonics, position))
    quarters = np.array_split(np.arange(len(z)), int(np.clip(np.ptp(position) // period, 1, 4)))
    power = np.sum([abs(waves[:, rows] @ z[rows]) ** 2 for rows in quarters], axis=(0, 2))
    strongest = np.argsort(-power, kind="stable")[:TESTED_HARMONICS]
    return harmonics[strongest[power[strongest] >= WEAKEST_SHARE * power.max()]]


def _best_period(
    z: Floats, position: Floats, period: float, harmonics: Ints, calendar: Sequence[float]
) -> Procedure[tuple[float, float]]:
    """Return the period under one change, and what that change gains."""
    n, span = len(z), position[-1]
    cycles = span / period + DETUNINGS / harmonics[0]
    nearest = [min(calendar or [period], key=lambda x: abs(x - period)), round(period), period]
    plain = [x if abs(span / x - span / period) < 1 else period for x in nearest]
    choices = np.append(plain, span / cycles.clip(min=1))
    frequencies = 2 * math.pi * np.outer(1 / choices, harmonics)
    arrays = (padded(x, 0, bucket(n) - n) for x in (z.T, position, np.ones(n)))
    call = *arrays, frequencies
    shape = z.shape[1], bucket(n), len(harmonics)
    ((whole, split),) = yield Request(SPLIT_POWER, (), [call], shape, 8 * z.size * frequencies.size)
    gain = float(split.max() - whole.max())
    best = int(np.argmax(split >= split.max() - TUNING_MARGIN - TUNING_SHARE * gain))
    best = best if best < len(plain) else int(split.argmax())
    return float(choices[best]), gain
