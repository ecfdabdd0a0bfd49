"""Levels, lines or a random walk: each is judged by how briefly it describes a column."""

import math
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.noise.dependence import MOST_MEMORY, Memory, innovations, lag_one_correlation
from jaxcpd.search.lines import Shape

# Beside a slope's own price. With it, a weak step is as seldom taken for a slope as the reverse.
SLOPE_PRICE = 3
# n (1 - correlation) is below this for most random walks, as Dickey and Fuller found.
UNIT_ROOT = 15
WANDERING_MEMORY = 0.6
FEWEST_ROWS = 16
MOST_COMPARED = 8  # columns, and steps in each
CURVE_BENDS = 4  # so many lines can follow a walk closely enough to hide its memory
DISCOUNTS = (0, 0.3, 0.55, 0.75, 0.87, 0.94)  # of the past, in forecasts of a noisy walk


def description_length(values: Floats, p: int, shape: Shape, points: Ints) -> float:
    """Return the negative log-likelihood with AR(1) noise, plus the price of the parameters.

    Each column is sloped only if that pays, and for being the one of p columns that is; or all are.
    """
    own = level = _by_column(values, Shape(), points)
    if shape.time is not None:
        sloped = _by_column(values, shape, points)
        own = np.minimum(level, sloped + math.log(p) + SLOPE_PRICE)
        if len(own) == p:
            own = min(own, sloped + SLOPE_PRICE / p, key=np.sum)
        if (own == level).all():
            return math.inf
    return float(own.sum() + _price_of_places(len(values), len(points)))


def wandering_columns(
    values: Floats, time: Floats, shape: Shape, points: Ints, memory: Memory
) -> Bools:
    """Tell which columns drift like a random walk; of several that lines follow, the plainest."""
    n, is_curve = len(values), shape.time is not None and len(points) >= CURVE_BENDS
    if n < FEWEST_ROWS or not (is_curve or (memory.correlation > WANDERING_MEMORY).any()):
        return np.zeros(values.shape[1], bool)
    about_line = Shape(time).residuals(values, np.array([0, n]))
    about_fit = lag_one_correlation(shape.residuals(values, np.array([0, *points, n])))
    is_free = n * (1 - about_fit) < UNIT_ROOT * (len(points) + 1)
    drifts = n * (1 - lag_one_correlation(about_line)) < UNIT_ROOT
    drifts &= is_free & (about_fit > WANDERING_MEMORY)
    if drifts.mean() > 0.5 or not is_curve:
        return drifts if len(points) or drifts.mean() > 0.5 else np.zeros_like(drifts)
    walk = _noisy_walk(about_line) + 2 * math.log(n)
    lines = _by_column(values, shape, points) + _price_of_places(n, len(points))
    saved = np.where(walk < lines, _by_column(values, shape, points[:0]) - walk, 0)
    # The lines were cut for all the columns, so a column's own steps may do better than either.
    for column in np.argsort(-saved)[:MOST_COMPARED]:
        if saved[column] > 0 and _own_steps(values[:, [column]]) < walk[column]:
            saved[column] = 0
    return drifts | (saved > max(saved.max() / 2, 0))


def _own_steps(column: Floats) -> float:
    """Return the shortest description by levels that binary segmentation comes upon."""
    n, points, lengths = len(column), np.empty(0, np.int64), []
    for _ in range(MOST_COMPARED):
        spans = [span for span in pairwise([0, *points, n]) if span[1] - span[0] >= 4]
        trials = [np.union1d(points, [a + Shape().best_split(column[a:b], 2)]) for a, b in spans]
        if not trials:
            break
        lengths += [
            min((description_length(column, 1, Shape(), x), k) for k, x in enumerate(trials))
        ]
        points = trials[lengths[-1][1]]
    return min(lengths)[0]


def _by_column(values: Floats, shape: Shape, points: Ints) -> Floats:
    n, count = len(values), len(points) + 1
    residuals = shape.residuals(values, np.array([0, *points, n]))
    return _as_noise(residuals) + shape.parameters * count * math.log(n / count) / 2


def _price_of_places(n: int, count: int) -> float:
    return count * (1 + math.log(n / (count + 1)))


def _as_noise(residuals: Floats) -> Floats:
    new = innovations(residuals, lag_one_correlation(residuals).clip(0, MOST_MEMORY))
    return len(new) / 2 * np.log((new**2).mean(axis=0) + 1e-6)


def _noisy_walk(values: Floats) -> Floats:
    """Exponential smoothing is the best forecast of a random walk that is measured with noise."""
    from scipy.signal import lfilter  # slow to import

    steps = np.diff(values, axis=0, prepend=values[:1])
    return np.min([_as_noise(lfilter([1], [1, -d], steps, axis=0)) for d in DISCOUNTS], axis=0)
