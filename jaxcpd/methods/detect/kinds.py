"""What changed between two segments, in a word, and in which columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints, residuals_between, root_mean_square, segment_means
from jaxcpd.decomposition.independent_rows import in_own_units
from jaxcpd.decomposition.season_changes import piecewise_season
from jaxcpd.features.families import innovations
from jaxcpd.features.rows import lag_one_correlation, unit
from jaxcpd.inference.columns import stand_out
from jaxcpd.inference.location import profile_of_two_laws
from jaxcpd.inference.profiles import Profile
from jaxcpd.inputs.clock import Clock
from jaxcpd.noise.tails import normal_scores
from jaxcpd.result.quantities import SLIGHT

MOST_ROWS = 2000  # on each side
MOST_PAIRED = 200
BINS = 11
REPEATS = 0.3  # an autocorrelation that comes back so high is a repeated shape
SHORTEST_REPEAT = 8
LARGEST_SIZE = 4.0  # mean sizes that one row counts for, so that no outlier pulls a change to it
BLOCK_ROWS, MOST_BLOCKS = 8, 16  # in which a spread is measured
RESTLESS = 0.3  # the autocorrelation of the blocks' sizes


class Kind(NamedTuple):
    name: str
    gains: Floats  # by column: twice the log-likelihood that the difference explains

    @property
    def columns(self) -> Ints:
        return np.flatnonzero(stand_out(self.gains, len(self.gains)))

    @property
    def strength(self) -> float:
        return float((self.gains - 2 * math.log(len(self.gains))).clip(min=0).sum())


def level_kind(values: Floats, split: int) -> Kind:
    bounds = np.array([0, split, len(values)])
    before, after = segment_means(values, bounds)
    noise = root_mean_square(residuals_between(values, bounds) + 1e-9 * (after - before))
    return Kind("level", ((after - before) / noise) ** 2 / (1 / np.diff(bounds)).sum())


def spread_or_season(residuals: Floats, split: int, periods: Sequence[float], clock: Clock) -> Kind:
    """Tell whether a larger spread comes from the season or from the noise."""
    bounds = np.array([0, split, len(residuals)])
    left = residuals - piecewise_season(residuals, periods, clock, bounds)
    ratios = root_mean_square(residuals) / root_mean_square(left)
    season = Kind("season", 2 * len(residuals) * np.log(ratios).clip(min=0))
    sides = _sides(innovations(left), split)
    spread = Kind("spread", _scale_gains([abs(x).mean(axis=0) + 1e-300 for x in sides], sides))
    return max(spread, season, key=lambda kind: kind.strength)


def autocorrelation_profile(values: Floats, split: int, margin: int) -> Profile:
    """Return the likelihood of an AR(1) on each side, for the rows near a change in it."""
    z, n = normal_scores(values).astype(np.float64), len(values)
    reach = min(split, n - split) // 3
    rows = np.arange(max(split - reach, margin, 3), min(split + reach, n - max(margin, 3)) + 1)
    if len(rows) == 0:
        return Profile.even(split, split)
    sums = np.cumsum([z[1:] ** 2, z[1:] * z[:-1], z[:-1] ** 2], axis=1)

    def deviances(sums: Floats, sizes: Ints) -> Floats:
        left = (sums[0] - sums[1] ** 2 / (sums[2] + 1e-12)) / sizes[:, None]
        return sizes * np.log(left.clip(min=1e-12)).sum(axis=1)

    before = sums[:, rows - 2]
    total = deviances(before, rows - 1) + deviances(sums[:, -1:] - before, n - rows)
    return Profile(rows, -total / 2)


def spread_profile(noise: Floats, split: int, margin: int) -> Profile:
    """Return the likelihood of the row of a change in the spread of all these columns."""
    sizes = abs(noise) / (abs(noise).mean(axis=0) + 1e-300)
    rises = sizes[split:].mean(axis=0) - sizes[:split].mean(axis=0)
    series = np.minimum(sizes, LARGEST_SIZE) @ rises
    rows, likelihoods = profile_of_two_laws(series, split, series[:split], series[split:])
    has_room = (np.minimum(rows, len(series) - rows) >= margin) | (rows == split)
    return Profile(rows[has_room], likelihoods[has_room])


def moved_spreads(noise: Floats, split: int, false_alarm: float) -> Ints:
    """Return the columns whose spread differs on the two sides of a change that is known.

    It is Welch's test on the logarithms of a few blocks' sizes, so bursts of volatility are noise.
    """
    from scipy.special import stdtr  # slow to import

    logarithms = []
    for side in _sides(noise, split):
        blocks = np.array_split(abs(side), np.clip(len(side) // BLOCK_ROWS, 2, MOST_BLOCKS))
        logarithms.append(np.log([block.mean(axis=0) + 1e-300 for block in blocks]))
    before, after = logarithms
    variance = sum(x.var(axis=0, ddof=1) / len(x) for x in logarithms)
    ratios = abs(after.mean(axis=0) - before.mean(axis=0))
    p_values = 2 * stdtr(min(map(len, logarithms)) - 1, -ratios / np.sqrt(variance + 1e-300))
    return np.flatnonzero((p_values <= false_alarm / len(ratios)) & (ratios > SLIGHT))


def is_restless(noise: Floats, bounds: Ints) -> bool:
    """Tell whether any column's spread comes in bursts between these bounds."""
    edges = np.arange(0, len(noise) + 1, BLOCK_ROWS)
    if len(edges) <= MOST_BLOCKS:
        return False
    sizes = segment_means(abs(in_own_units(noise, bounds))[: edges[-1]], edges)
    correlations = lag_one_correlation(unit(normal_scores(sizes)))
    by_chance = math.sqrt((9 + 2 * math.log(noise.shape[1])) / len(sizes))
    return bool(correlations.max() > max(RESTLESS, by_chance))


def other_kind(values: Floats, noise: Floats, split: int, is_label: Bools, with_time: bool) -> Kind:
    """Compare what is left at each step: level, spread, then what does not depend on those.

    `noise` is what is new in each row, whose spread no season or drift hides.
    """
    sides = _sides(values, split)
    weight = 1 / sum(1 / len(side) for side in sides)
    centred = [side - np.median(side, axis=0) for side in sides]
    spreads = [abs(x).mean(axis=0) + 1e-300 for x in centred]
    scores = [unit(normal_scores(side)) for side in sides]
    is_number = ~is_label
    level = level_kind(np.vstack(sides), len(sides[0]))
    of_noise = [abs(x).mean(axis=0) + 1e-300 for x in _sides(noise, split)]
    gains = np.maximum(_scale_gains(spreads, sides), _scale_gains(of_noise, sides))
    spread = Kind("spread", np.where(is_number, gains, 0.0))
    standard = [x / size for x, size in zip(centred, spreads, strict=True)]
    form = Kind("distribution", np.where(is_label, level.gains, _form_gains(standard)))
    level = Kind("level", level.gains * is_number)
    kinds = [level, spread, form, Kind("correlation", weight * _pair_gains(scores))]
    if with_time:
        before, after = (np.arctanh(0.99 * lag_one_correlation(z)) for z in scores)
        serial = Kind("serial dependence", weight * (after - before) ** 2)
        if (
            any(_repeats(z[:, :16]) for z in scores)
            or max(k.strength for k in (*kinds, serial)) < 10
        ):
            curves = [_autocorrelations(z, min(map(len, sides)) // 3) for z in scores]
            shape = Kind("shape", weight * ((curves[1] - curves[0]) ** 2).max(axis=0, initial=0))
            return max(
                shape,
                level,
                spread._replace(gains=spread.gains - weight / 4),
                key=lambda kind: kind.strength,
            )
        kinds.append(serial)
    return max(kinds, key=lambda kind: kind.strength)


def _sides(values: Floats, split: int) -> list[Floats]:
    return [values[max(split - MOST_ROWS, 0) : split], values[split : split + MOST_ROWS]]


def _scale_gains(spreads: list[Floats], sides: list[Floats]) -> Floats:
    sizes = np.array([[len(side)] for side in sides])
    shared = (sizes * spreads).sum(axis=0) / sizes.sum()
    return 3.5 * (sizes * np.log(shared / spreads)).sum(axis=0)  # a chi-square under Gaussian noise


def _form_gains(standard: list[Floats]) -> Floats:
    """Return the G statistic of the two histograms, less its mean under no change."""
    edges = np.linspace(-2.25, 2.25, BINS - 1)
    bins = [edges.searchsorted(x - x.mean(axis=0)) for x in standard]
    counts = np.array(
        [[(side_bins == k).sum(axis=0) for k in range(len(edges) + 1)] for side_bins in bins]
    )
    expected = counts.sum(axis=0) * counts.sum(axis=1, keepdims=True) / counts.sum(axis=(0, 1))
    ratios = np.where(counts > 0, counts / np.maximum(expected, 1e-9), 1)
    return 2 * (counts * np.log(ratios)).sum(axis=(0, 1)) - len(edges)


def _pair_gains(scores: list[Floats]) -> Floats:
    """Return each column's largest squared change in Fisher's z."""
    gains, kept = np.zeros(scores[0].shape[1]), slice(MOST_PAIRED)
    before, after = (np.arctanh(0.99 * z[:, kept].T @ z[:, kept] / len(z)) for z in scores)
    squares = (after - before) ** 2
    np.fill_diagonal(squares, 0)
    gains[kept] = squares.max(axis=0) / 2  # two columns share it
    return gains


def _autocorrelations(z: Floats, lags: int) -> Floats:
    power = abs(np.fft.rfft(z, 2 * len(z), axis=0)) ** 2
    return np.fft.irfft(power, axis=0)[:lags] / len(z)


def _repeats(z: Floats) -> bool:
    curve = _autocorrelations(z, len(z) // 2)
    rebound = (curve - np.minimum.accumulate(curve).clip(min=0)) * (
        np.minimum.accumulate(curve) < 0
    )
    # By Bartlett's formula, sample autocorrelations err more in a persistent series.
    null_bound = 4 * np.sqrt((1 + 2 * (curve[1:SHORTEST_REPEAT] ** 2).sum(axis=0)) / len(z))
    return bool((rebound[SHORTEST_REPEAT:] > np.maximum(REPEATS, null_bound.clip(max=0.7))).any())
