"""The periods of a series' seasons, from the peaks of its spectrum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.sample import Sample, sampled_rows, without_extremes
from jaxcpd.decomposition.statistics.spectrum import peaks, sinusoid_squares
from jaxcpd.inputs.clock import Clock
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.lockstep import Procedure, Request, Statistic

FAMILIAR = (7, 12, 24, 52, 168)  # days of a week, months, hours, weeks of a year, hours of a week
FEWEST_ROWS, FEWEST_CYCLES, CALENDAR_CYCLES = 16, 3, 2
MOST_SEASONS = 3
PEAK_MARGIN = 12.0  # in deviance, beyond the penalty for the choice of column and frequency
LONG_SPAN = 1 << 15
PROFILE_BINS = 64
SMOOTH_HARMONICS = 4
CALENDAR_ERROR = 0.2  # cycles over the whole series
SHORTEST_SEGMENTS = 10  # rows in a cycle of them

FEW_CYCLES = np.arange(1.8, 8, 0.02)  # over the whole series
SMOOTH_ROWS, SMOOTH_SHARE = 256, 0.5  # that show a season of so few; its share of their variance
ODD_PENALTY = 6.0  # in deviance, by which an odd period must beat a familiar one
PEAKS = Statistic(peaks, stage=0)
SINUSOIDS = Statistic(sinusoid_squares, stage=0, prefers_numpy=True)


class Season(NamedTuple):
    period: float
    column: int  # that shows it best


class Grid(NamedTuple):
    """The rows at regular places, where a gap is a zero."""

    levels: Floats  # (columns, places): the values about their line
    observed: Floats
    span: np.float64  # the places that the series covers


class Spectrum(NamedTuple):
    """Each is by frequency."""

    deviance: Floats
    column: Ints  # that has it
    power: Floats
    bins_per_cycle: float  # over the whole series


def find_seasons(sample: Sample, choices: int) -> Procedure[list[Season]]:
    """Return the seasons that any column has, from the shortest up.

    The columns were taken from so many `choices`.
    """
    (p, n), (_, _, position, calendar) = sample.shape, sample.clock
    if n < FEWEST_ROWS:
        return []
    # The rhythm of a held reading is no season.
    is_read = np.asarray(sample.weights.all(axis=1))
    columns = np.flatnonzero(is_read) if len(is_read) == p and is_read.any() else np.arange(p)
    grid, levels, slopes = on_grid(sample.values[columns], position)
    span, shape = round(grid.span), grid.levels.shape
    numbers = 60 * grid.levels.size
    ((deviance, best, power),) = yield Request(PEAKS, (oversampling(span),), [grid], shape, numbers)
    spectrum = Spectrum(deviance, best, power, oversampling(span) * shape[1] / span)

    familiar = _familiar(sample.clock)
    seasons: dict[float, int] = {}
    fundamentals: list[float] = []  # in cycles over the whole series
    for peak in _significant_peaks(spectrum, peak_thresholds(sample.clock, choices)):
        cycles, column = _top(spectrum, peak), spectrum.column[peak]
        period = _snapped(cycles, 0.05 + 4 / spectrum.deviance[peak], span, calendar, familiar)
        ratios = cycles / np.array(fundamentals)
        is_harmonic = abs(ratios - ratios.round()) * fundamentals < 0.5 + 0.02 * ratios
        if is_harmonic.any():
            # A day within a week is named too, where the week is a season.
            is_season = period in familiar and any(
                x in familiar and x % period == 0 for x in seasons
            )
        else:
            fundamentals.append(cycles)
            profile = _profile(levels[column], position, period)
            climb = slopes[column] * period
            is_season = period in calendar or not _is_segments(profile, climb, period in familiar)
        if is_season:
            seasons[period] = int(columns[column])
        if MOST_SEASONS in (len(seasons), len(fundamentals) - 1):
            break
    found = sorted(map(Season._make, seasons.items()))
    if span > (FEW_CYCLES[-1] + 1) * max(seasons, default=0):
        found += yield from _of_few_cycles(levels, columns, sample.clock)
    return found


def smooth_shares(levels: Floats, position: Floats) -> Floats:
    """Return the share of each column's variance that its best sinusoid of few cycles has."""
    rows = slice(None, None, len(position) // SMOOTH_ROWS + 1)
    waves = np.exp(2j * math.pi * np.outer(position[rows] / position[-1], FEW_CYCLES[::15]))
    power = (abs(levels[:, rows] @ waves) ** 2).max(axis=1)
    return 2 * power / (len(waves) * (levels[:, rows] ** 2).sum(axis=1) + 1e-300)


def _of_few_cycles(levels: Floats, columns: Ints, clock: Clock) -> Procedure[list[Season]]:
    """Propose a smooth season whose peak has too few neighbours to stand out from them."""
    shares, span = smooth_shares(levels, clock.position), round(clock.position[-1]) + 1
    if shares.max() < SMOOTH_SHARE:
        return []
    rows, column = sampled_rows(levels.shape[1], SMOOTH_ROWS), shares.argmax()
    plain = [x for x in (*clock.calendar, *FAMILIAR) if FEW_CYCLES[0] <= span / x <= FEW_CYCLES[-1]]
    choices = [*plain, *(span / FEW_CYCLES).tolist()]
    angles = 2 * math.pi * np.outer(1 / np.array(choices), clock.position[rows])
    call = levels[column, rows], angles
    (squares,) = yield Request(SINUSOIDS, (), [call], angles.shape, 20 * angles.size)
    deviances = len(rows) * np.log(squares.clip(min=1e-12))
    period = choices[(deviances + ODD_PENALTY * (np.arange(len(choices)) >= len(plain))).argmin()]
    profile = _profile(levels[column], clock.position, period)
    return [] if _is_segments(profile, 0, period in plain) else [Season(period, columns[column])]


def on_grid(values: Floats, position: Floats) -> tuple[Grid, Floats, Floats]:
    """Also return the rows' values about each column's line, and its slope."""
    values, centred = without_extremes(values), position - position.mean()
    slopes = values @ centred / (centred @ centred)
    levels = values - values.mean(axis=1, keepdims=True) - slopes[:, None] * centred
    p, span, places = len(values), round(position[-1]) + 1, np.rint(position).astype(np.int64)
    grid = np.zeros((p + 1, bucket(span)))
    grid[:p, places] = levels
    grid[-1, places] = 1
    return Grid(grid[:p], grid[-1], np.float64(span)), levels, slopes


def oversampling(span: int) -> int:
    """Return how many frequencies are tried for each of Fourier's."""
    return 4 if span < LONG_SPAN else 2


def peak_thresholds(clock: Clock, choices: int) -> Floats:
    """Return the deviance that a peak needs at each frequency, in the best of so many columns.

    The familiar periods are few, so their correction for multiple testing is smaller.
    """
    span, familiar = round(clock.position[-1]) + 1, _familiar(clock)
    size = oversampling(span) * bucket(span)
    thresholds = np.full(size // 2 + 1, 2 * math.log(len(clock.time) * choices) + PEAK_MARGIN)
    thresholds[: round((FEWEST_CYCLES - CALENDAR_ERROR) * (size / span))] = np.inf
    for period in familiar:
        centre = round(span / period * (size / span))
        thresholds[centre - 1 : centre + 2] = 2 * math.log(len(familiar) * choices) + PEAK_MARGIN
    return thresholds


def _familiar(clock: Clock) -> list[float]:
    span = round(clock.position[-1]) + 1
    of_calendar = [x for x in clock.calendar if CALENDAR_CYCLES * x <= span]
    return of_calendar + [x for x in FAMILIAR if FEWEST_CYCLES * x <= span]


def _significant_peaks(spectrum: Spectrum, thresholds: Floats) -> list[int]:
    """Return the peaks from the lowest frequency up, so that a season precedes its harmonics."""
    deviance, reach = spectrum.deviance, round(spectrum.bins_per_cycle)
    return [
        peak
        for peak in np.flatnonzero(deviance > thresholds).tolist()
        if deviance[peak] == deviance[max(peak - reach, 0) : peak + reach + 1].max()
    ]


def _top(spectrum: Spectrum, near: int) -> float:
    """Return the cycles at the top of a parabola through the highest power nearby."""
    power, reach = spectrum.power, round(spectrum.bins_per_cycle / 2)
    peak = near - reach + int(power[near - reach : near + reach + 1].argmax())
    if peak + 1 == len(power):
        return peak / spectrum.bins_per_cycle
    before, top, after = np.log(power[peak - 1 : peak + 2] + 1e-30)
    shift = (after - before) / (2 * max(2 * top - before - after, 1e-9))
    return (peak + float(np.clip(shift, -0.5, 0.5))) / spectrum.bins_per_cycle


def _snapped(
    cycles: float, error: float, span: int, calendar: Sequence[float], familiar: Sequence[float]
) -> float:
    """Prefer the calendar's period, a familiar one or a whole one, within the cycles' error."""
    near = [x for x in calendar if abs(span / x - cycles) < CALENDAR_ERROR]
    near += [x for x in (*familiar, round(span / cycles)) if abs(span / x - cycles) < error]
    return max(near[0] if near else span / cycles, 2)


def _profile(levels: Floats, position: Floats, period: float) -> Floats:
    """Return the mean of each phase of a cycle."""
    bins = min(round(period), PROFILE_BINS)
    rows = sampled_rows(len(levels), LONG_SPAN)
    levels, position = levels[rows], position[rows]
    phase = np.floor(position / period * bins + 1e-6).astype(np.int64) % bins
    return np.bincount(phase, levels, bins) / np.maximum(np.bincount(phase, None, bins), 1)


def _is_segments(profile: Floats, climb: float, is_familiar: bool) -> bool:
    """Tell whether a cycle is flat between jumps, which a few harmonics then describe less well.

    Segments of a regular length are no season. In a staircase, one jump makes the whole `climb` of
    the trend over a cycle. Two jumps are segments too, unless they come at a familiar rhythm.
    """
    if (bins := len(profile)) < SHORTEST_SEGMENTS:
        return False
    by_harmonics = (
        2 * (abs(np.fft.rfft(profile)[1 : 1 + min(SMOOTH_HARMONICS, bins // 4)]) ** 2).sum() / bins
    )
    # With the trend taken off, a jump of 1 is a sawtooth.
    teeth = ((bins - 1) / 2 - (np.arange(bins) - np.arange(bins)[:, None]) % bins) / bins
    product, overlap = teeth @ profile, teeth @ teeth.T
    by_stairs = (2 * climb * product - climb**2 * overlap[0, 0]).max()
    # A second jump takes back what the first adds to the climb.
    distance = 2 * (overlap[0, 0] - overlap) + 1e-9
    by_two = ((product[:, None] - product) ** 2 / distance).max()
    return bool(max(by_stairs, 0 if is_familiar else by_two) > by_harmonics)
