"""Seasons: found in the spectrum, and fitted so that steps and trends barely move them."""

import math
from collections.abc import Sequence

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints, root_mean_square, segment_means
from jaxcpd.noise.dependence import MOST_MEMORY, innovations, lag_one_correlation
from jaxcpd.noise.outliers import without_extremes
from jaxcpd.search.lines import Shape
from jaxcpd.search.polish import even_rows

FEWEST_CYCLES = 3
SURE_CYCLES = 6
BACKGROUND = 31  # neighbouring frequencies, whose median is the level of the noise
PEAK = 30  # times that median; noise gets there at about one frequency in a million
MOST_HARMONICS = 8  # of a period that is no whole number of rows
MOST_SEASONS = 3
SAMPLED_COLUMNS = 16
FAMILIAR = (7, 12, 24, 168)  # days of a week, months of a year, hours of a day and of a week
JUMP = 4.5  # times the median step: three standard deviations
ROWS_PER_PROFILE = 2000  # of a longer cycle, are enough to show its form
MOST_BINS = 200  # of a cycle, among which two jumps are sought
LONGEST_FLICKER = 10  # rows; shorter flat stretches are no segments, however regular


def find_periods(z: Floats, position: Ints, familiar: Sequence[float]) -> list[float]:
    """Return the periods, in units of `position`, of any of a sample of the columns."""
    sample = without_extremes(z[:, :: -(-z.shape[1] // SAMPLED_COLUMNS)])
    sample = (sample - sample[0]) / root_mean_square(sample - sample[0])
    grid = np.arange(position[-1] + 1)
    if len(grid) > len(position):
        sample = np.column_stack([np.interp(grid, position, column) for column in sample.T])
    periods: list[float] = []
    for _ in range(MOST_SEASONS):
        found = _next_period(sample, [*familiar, *FAMILIAR])
        if not found or found[0] in periods:
            break
        periods += found
        sample = sample - season_of(sample, grid, found[:1])
    return sorted(set(periods))


def season_of(
    values: Floats, position: Ints, periods: Sequence[float], is_steady: bool = False
) -> Floats:
    """Return the seasonal part. Unless the values are steady, their moving level is taken off."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    season = np.zeros_like(values)
    for period in (a for a in periods if not any(b > a and b % a == 0 for b in periods)):
        rest, kept = values - season, slice(None)
        if not is_steady:
            size = round(period)
            rest = rest - uniform_filter1d(rest, size, axis=0)
            if len(rest) >= FEWEST_CYCLES * size:
                kept = slice(size // 2, len(rest) - size // 2)
        if period == round(period):
            own, parameters = _by_phase(rest, position, period, kept, is_steady), period
        else:
            own = _by_harmonics(rest, position, period, kept, MOST_HARMONICS)
            parameters = min(period, 2 * MOST_HARMONICS)
        season += own * _is_seasonal(rest[kept], own[kept], parameters)
    return season


def _is_seasonal(x: Floats, season: Floats, parameters: float) -> Bools:
    """Among several columns, one with no season would only get the fit's noise."""
    left = (x - season).var(axis=0)
    whole = x.var(axis=0)
    ratio = (whole - left) / (left + 1e-12 * whole + 1e-300) * (len(x) / parameters - 1)
    return ratio >= min(1 + 4 * math.sqrt(2 / parameters), ratio.max())


def _by_phase(x: Floats, position: Ints, period: float, kept: slice, is_steady: bool) -> Floats:
    """A median over the cycles passes over the one or two that hold a step."""
    cycle, phase = np.divmod(position[kept], round(period))
    folded = np.full((cycle[-1] + 1, round(period), x.shape[1]), np.nan)
    folded[cycle, phase] = x[kept]
    folded[0, np.isnan(folded).all(axis=(0, 2))] = 0
    profile = np.nanmean(folded, axis=0) if is_steady else np.nanmedian(folded, axis=0)
    return (profile - profile.mean(axis=0))[position % round(period)]


def _by_harmonics(x: Floats, position: Ints, period: float, kept: slice, most: int) -> Floats:
    harmonics = np.arange(1, min(most, int(period / 2)) + 1)
    angles = 2 * np.pi * np.outer(position / period, harmonics)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    return waves @ np.linalg.lstsq(waves[kept], x[kept])[0]


def _next_period(z: Floats, familiar: Sequence[float]) -> list[float]:
    """Return the longest period that stands out, then any familiar ones within it."""
    from scipy.ndimage import median_filter  # slow to import

    n = len(z)
    if n < BACKGROUND:
        return []
    steady = Shape(np.arange(n, dtype=float)).residuals(z, np.array([0, n]))
    steady *= abs(steady).max(axis=0) > 1e-9  # rounding errors repeat too
    white = innovations(steady, lag_one_correlation(steady).clip(0, MOST_MEMORY))
    power = abs(np.fft.rfft(white, axis=0)) ** 2
    floor = 1e-9 * power.max(axis=0) + 1e-300
    background = np.column_stack([median_filter(x, min(BACKGROUND, len(x))) for x in power.T])
    ratio = power / np.maximum(background, floor)
    height = ratio.max(axis=1)
    around = np.pad(height, 1)
    bar = PEAK * max(1, math.log(power.size) / 8)
    is_peak = (height > bar) & (height >= np.maximum(around[:-2], around[2:]))
    for cycles in np.flatnonzero(is_peak & (np.arange(len(height)) >= FEWEST_CYCLES))[:4]:
        column = ratio[cycles].argmax()
        x, is_familiar = z[:, column : column + 1], any(abs(n / a - cycles) < 1 for a in familiar)
        if cycles < SURE_CYCLES and not is_familiar:  # the tests below, before the costly refining
            if _is_flat_between_jumps(x, n / cycles, familiar):
                return []
            if not _dominates(steady[:, column], cycles):
                continue
        period = _refined(white[:, column], cycles, familiar)
        if _is_flat_between_jumps(x, period, familiar):
            return []  # the other peaks are its harmonics
        if (
            period not in familiar
            and cycles < SURE_CYCLES
            and not _dominates(steady[:, column], cycles)
        ):
            continue  # a few steps can pass for a few cycles
        if _repeats(x if period in familiar else _without_jumps(x, period), period):
            within = [a for a in familiar if a < period and period % a == 0]
            own = [a for a in within if _stands_out(power[:, column], n / a, n / period)]
            return [period, *(a for a in own if height[round(n / a)] > bar)]
    return []


def _dominates(x: Floats, cycles: int) -> bool:
    power = abs(np.fft.rfft(x)) ** 2
    return bool(power[cycles - 1 : cycles + 2].sum() > 0.7 * power[1 : 4 * cycles].sum())


def _refined(x: Floats, cycles: int, familiar: Sequence[float]) -> float:
    """Return the period of most power, or a familiar or whole one that fits as well."""
    rows = np.arange(len(x))

    def explained(period: float) -> float:
        wave = np.exp(2j * np.pi * rows / period)
        harmonics = range(1, 1 + min(3, max(1, int(period / 2.5))))
        return float(sum(abs(wave**h @ x) ** 2 for h in harmonics) * 2 / len(x))

    from scipy.optimize import minimize_scalar  # slow to import

    trials = cycles + np.linspace(-0.6, 0.6, 7)
    best = trials[np.argmax([explained(len(x) / count) for count in trials])]
    limits = float(best) - 0.2, float(best) + 0.2
    count = minimize_scalar(lambda c: -explained(len(x) / c), bounds=limits).x
    period: float = max(len(x) / float(count), 2.0)
    most = explained(period)
    slack: float = max(9 * (float(x @ x) - most) / len(x), 0.02 * most)
    near = [a for a in (*familiar, round(period)) if abs(len(x) / a - count) < 0.5]
    return next((a for a in near if explained(a) > most - slack), period)


def _stands_out(power: Floats, cycles: float, spacing: float) -> bool:
    """Tell a season of its own from a harmonic of a longer one, which is like its neighbours."""
    lower, own, higher = (
        power[min(round(cycles + k * spacing), len(power) - 1)] for k in (-1, 0, 1)
    )
    return bool(own > 4 * max(lower, higher))


def _without_jumps(x: Floats, period: float) -> Floats:
    """Noise must seldom pass for a jump within a cycle, since each one taken off leaves a step."""
    bar = JUMP * max(1, math.sqrt(2 * math.log(period)) / 3)
    steps = np.diff(x, axis=0, prepend=x[:1])
    steps -= np.median(steps)
    return (steps * (abs(steps) <= bar * np.median(abs(steps)))).cumsum(axis=0)


def _repeats(x: Floats, period: float) -> bool:
    """Tell whether differences within a cycle are much like those of the next cycle."""
    lag, size = max(1, round(period / 3)), round(period)
    steps = (x[lag:] - x[:-lag])[:, 0]
    steps -= np.median(steps)
    pairs = np.sign(steps[size:]) * np.sign(steps[:-size])
    return bool(pairs.sum() > 2 * math.sqrt(np.count_nonzero(pairs)))


def _is_flat_between_jumps(x: Floats, period: float, familiar: Sequence[float]) -> bool:
    """Such stretches are segments, however regular, unless the calendar has them."""
    if period < LONGEST_FLICKER:
        return False
    is_familiar, step = period in familiar, math.ceil(period / ROWS_PER_PROFILE)
    x, period = x[::step], period / step
    rows = np.arange(len(x))
    season = season_of(x, rows, [period])
    cycles = int(len(x) // period)
    folded = np.stack([x[round(k * period) :][: int(period), 0] for k in range(cycles)])
    profile = np.median(folded - folded.mean(axis=1, keepdims=True), axis=0)[:, None]
    climb = abs(np.median(np.diff(folded.mean(axis=1))))
    is_staircase = climb > np.ptp(season) / 2
    if is_familiar and not is_staircase:
        return False
    slope = climb * np.sign(folded[-1].mean() - folded[0].mean()) / period
    ramp = slope * (rows[: len(profile)] - (len(profile) - 1) / 2)[:, None]
    wave = ramp + _by_harmonics(profile - ramp, rows[: len(profile)], period, slice(None), 2)
    bins = np.append(even_rows(np.array([0, len(profile)]), MOST_BINS), len(profile))
    profile, wave = segment_means(profile, bins), segment_means(wave, bins)
    return bool(((profile - wave) ** 2).sum() >= _left_by_two_jumps(profile[:, 0]))


def _left_by_two_jumps(x: Floats) -> float:
    """Return the RSS of a level with one stretch at another."""
    sums, size = np.append(0, (x - x.mean()).cumsum()), np.arange(len(x) + 1)
    inside = size[None] - size[:, None]
    gains = (sums[None] - sums[:, None]) ** 2 * len(x) / np.maximum(inside * (len(x) - inside), 1)
    return float(len(x) * x.var() - gains[inside > 0].max())
