"""Each column's mean through the reference, and how its variance depends on that."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, root_mean_square
from jaxcpd.decomposition.sample import harmonics_of

CONSTANT, COUNT, SHARE, PROPORTIONAL = range(4)  # the variance is 1, m, m (1 - m) or m^2
FAMILY_PENALTY = 12.0  # for another family than the one that a column's values suggest
TERM_PENALTY = 1.0  # beside what leaving each reading out costs
LEAST_NOISE = 1e-18  # so that any lasting move of a constant column counts
LEAST_EVENT = 1e-9  # the same, for a column of zeros
RIDGE = 1e-4  # for harmonics that a column's gaps do not tell apart


class Means(NamedTuple):
    """Apart from `origin`, sizes are in each column's `unit`."""

    origin: Floats
    unit: Floats
    frequencies: Floats
    season: Floats  # (cosines and sines, columns)
    variance_function: Floats  # (3, columns), which is about 1 at the origin
    fitted: Floats  # (rows, columns), about the origin
    left_out: Floats  # the same, where each reading is predicted from the others

    def standardised(self, values: Floats, weights: Floats) -> Floats:
        """Return the residuals that the readings would have had if they had been left out."""
        residuals = (values - self.origin) / self.unit - self.left_out
        return residuals / self._scale(self.left_out, weights)

    def as_if_new(self, values: Floats, weights: Floats) -> Floats:
        """Return readings that the fit predicts only as well as it does new ones."""
        residuals = self._scale(self.fitted, weights) * self.standardised(values, weights)
        return self.origin + self.unit * (self.fitted + residuals)

    def _scale(self, fitted: Floats, weights: Floats) -> Floats:
        variance = _variances(self.variance_function, self.origin / self.unit + fitted)
        return np.sqrt(variance / np.where(weights > 0, weights, 1))


def families_of(values: Floats, has_weights: bool) -> Ints:
    """Tell shares and counts by their values. Amounts that are often zero are like counts."""
    is_gap = np.isnan(values)
    lowest, highest = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    is_whole = (is_gap | (values == np.round(values))).all(axis=0)
    is_count = (lowest >= 0) & ((is_whole & (lowest < highest)) | ((values == 0).sum(axis=0) > 1))
    is_share = (lowest >= 0) & (highest <= 1) & (lowest < highest) & (is_whole | has_weights)
    return np.select([is_share, is_count], [SHARE, COUNT], CONSTANT)


def fitted_means(
    values: Floats, weights: Floats, families: Ints, position: Floats, periods: Sequence[float]
) -> Means:
    """Choose the harmonics and the families that best predict each reading from the others.

    The columns with a season all get the same harmonics, so that the errors of their fits are
    shared as their noise is. A gap has the weight 0.
    """
    values = np.where(weights > 0, values, 0)
    highest = np.where(weights > 0, values, -np.inf).max(axis=0)
    origin = highest + ((values - highest) * (weights / weights.sum(axis=0))).sum(axis=0)
    centred = np.where(weights > 0, values - origin, 0)
    unit = np.where(centred.any(axis=0), root_mean_square(centred), abs(origin) + (origin == 0))
    y, level = centred / unit, origin / unit

    frequencies, sizes = _nested_harmonics(periods, position)
    angles = np.outer(position, frequencies)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(y), -1)
    design = np.hstack([np.ones((len(y), 1)), waves])
    terms, families = _chosen(design, y, weights, level, unit, families, sizes)

    coefficients, leverage = np.zeros((design.shape[1], y.shape[1])), np.zeros_like(y)
    for columns, basis, triangle in _bases(design, weights):
        is_used = np.arange(design.shape[1])[:, None] < terms[columns]
        projections = basis.T @ (np.sqrt(weights[:, columns]) * y[:, columns])
        coefficients[:, columns] = np.linalg.solve(triangle, projections * is_used)
        leverage[:, columns] = basis**2 @ is_used
    coefficients[0] *= terms > 1  # or else it is rounding
    fitted = design[:, 1:] @ coefficients[1:]
    left_out = _left_out(y, fitted + coefficients[0], leverage) - coefficients[0]
    level += coefficients[0]
    function = _variance_function(families, level + fitted, y - fitted, weights, unit, terms)
    h = terms.max() // 2
    season = np.vstack([coefficients[1::2][:h], coefficients[2::2][:h]])
    origin += unit * coefficients[0]
    return Means(origin, unit, frequencies[:h], season, function, fitted, left_out)


def _variances(function: Floats, mean: Floats) -> Floats:
    return function[0] + np.maximum(mean * (function[1] + function[2] * mean), 0)


def _nested_harmonics(periods: Sequence[float], position: Floats) -> tuple[Floats, Ints]:
    """Return the frequencies, the shortest period's first, and the counts of terms to try."""
    every = harmonics_of(periods, position[-1] + 1, len(position), 1.0)
    owner = np.full(len(every), len(periods))
    for rank, period in reversed(list(enumerate(sorted(periods)))):
        cycles = every * period / (2 * math.pi)
        owner[abs(cycles - np.round(cycles)) < 1e-6] = rank
    counts = [0]
    for size in np.bincount(owner):
        counts += [counts[-1] + min(2**k, size) for k in range(int(size).bit_length() + 1)]
    return every[np.lexsort((every, owner))], 1 + 2 * np.unique(counts)


def _bases(design: Floats, weights: Floats) -> Iterator[tuple[list[int], Floats, Floats]]:
    """Yield the columns that have the same weights, and the QR factors of their design."""
    groups = defaultdict(list)
    for j, column in enumerate(weights.T):
        groups[column.tobytes()].append(j)
    ridge = RIDGE * np.eye(design.shape[1])[1:]
    for columns in groups.values():
        weighted = np.sqrt(weights[:, columns[:1]]) * design
        basis, triangle = np.linalg.qr(np.vstack([weighted, ridge]))
        yield columns, basis[: len(design)], triangle


def _left_out(y: Floats, fitted: Floats, leverage: Floats) -> Floats:
    return y - (y - fitted) / np.maximum(1 - leverage, 0.01)


def _chosen(
    design: Floats,
    y: Floats,
    weights: Floats,
    level: Floats,
    unit: Floats,
    usual: Ints,
    sizes: Ints,
) -> tuple[Ints, Ints]:
    """Return each column's count of terms and its family, by the Gaussian likelihood."""
    if len(sizes) == 1:
        return np.ones_like(usual), usual
    criteria = np.empty((len(sizes), 4, y.shape[1]))
    for columns, basis, _ in _bases(design, weights):
        w, own, levels = weights[:, columns], y[:, columns], level[columns]
        projections = basis.T @ (np.sqrt(w) * own)
        for k, size in enumerate(sizes):
            fitted = basis[:, :size] @ projections[:size] / np.sqrt(np.where(w > 0, w, 1))
            left_out = _left_out(own, fitted, (basis[:, :size] ** 2).sum(axis=1, keepdims=True))
            redundancy = _redundancy(np.sqrt(w) * (own - fitted))
            for family in range(4):
                given = levels + fitted, own - fitted, w, unit[columns], size
                function = _variance_function(np.full(len(columns), family), *given)
                variance = _variances(function, levels + left_out)
                is_likely = (family == usual[columns]) | (family == CONSTANT)
                penalty = FAMILY_PENALTY * np.where(is_likely, family != usual[columns], redundancy)
                criteria[k, family, columns] = _deviance(own - left_out, variance, w) + penalty
    lowest = np.where(weights > 0, level + y, np.inf).min(axis=0)
    is_allowed = np.array([lowest > -np.inf, lowest > -1e-9, usual == SHARE, lowest > 0])
    criteria += np.where(is_allowed, 0, np.inf) + TERM_PENALTY * sizes[:, None, None]
    by_size = criteria.min(axis=1)
    common = np.minimum(by_size, by_size[0]).sum(axis=1).argmin()
    chosen = np.where(by_size[common] < by_size[0], common, 0)
    return sizes[chosen], criteria.argmin(axis=1)[chosen, np.arange(len(chosen))]


def _redundancy(residuals: Floats) -> Floats:
    """Return how many readings of an AR(1) say as much of a variance as an independent one."""
    correlation = (residuals[1:] * residuals[:-1]).sum(axis=0) / (
        (residuals**2).sum(axis=0) + 1e-30
    )
    return (1 + correlation**2) / (1 - correlation**2)


def _deviance(residuals: Floats, variance: Floats, weights: Floats) -> Floats:
    count = (weights > 0).sum(axis=0)
    dispersion = (weights * residuals**2 / variance).sum(axis=0) / count
    return count * np.log(dispersion + 1e-24) + (np.log(variance) * (weights > 0)).sum(axis=0)


def _variance_function(
    families: Ints,
    mean: Floats,
    residuals: Floats,
    weights: Floats,
    unit: Floats,
    terms: Ints | int,
) -> Floats:
    """Return the coefficients. The constant is what a mean that was fitted as 0 could be."""
    is_counted = (families == COUNT) | (families == SHARE)
    quadratic = np.where(families == SHARE, -unit, 1.0 * (families == PROPORTIONAL))
    varying = np.maximum(mean * (is_counted + quadratic * mean), 0)
    usual = (varying * weights).sum(axis=0) / weights.sum(axis=0)
    usual = np.where(usual > 0, usual, 1)
    count = (weights > 0).sum(axis=0)
    jump = (weights * residuals**2).sum(axis=0) / count / usual
    floors = [
        np.ones_like(usual),
        jump * terms / count / 2 / usual,
        varying.min(axis=0) / 4 / usual,
    ]
    constant = np.select([families == CONSTANT, is_counted], floors[:2], floors[2])
    return np.array(
        [np.maximum(constant, LEAST_EVENT / count), is_counted / usual, quadratic / usual]
    )
