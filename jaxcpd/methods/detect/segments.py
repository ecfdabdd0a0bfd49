"""Where the mean changes, and whether it is level or sloped in between."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.inference.confirmation import Confirmation
from jaxcpd.methods.auto_noise import whitened
from jaxcpd.methods.detect.descriptions import description_length, wandering_columns
from jaxcpd.noise.dependence import (
    Memory,
    memory_of_differences,
)
from jaxcpd.noise.tails import with_light_tails
from jaxcpd.search.lines import Shape, best_lines

SHAPE_COLUMNS = 8  # those that move the most decide between levels and lines
LEAP = 12  # noise units in one row, which no drift explains
TRUSTED_GUESS = 3000  # values; the memory that fewer show is tried, and so is none
LINE_ROWS = 4  # the fewest in a sloped segment
# Where a series wanders, a bend must explain this share of its variance about one line. Set on the
# economic series of benchmarks/detect.py.
BEND_SHARE = 0.06

Propose = Callable[[Floats], Ints]  # generously, in columns of unit noise


class Segments(NamedTuple):
    points: Ints
    p_values: Floats  # NaN where no test is behind a change
    memory: Memory
    shape: Shape
    wanders: bool = False
    drifting: int = 0  # columns that wander among steady ones

    @property
    def fit(self) -> tuple[Shape, Ints, Memory]:
        return self.shape, self.points, self.memory


def segments_of(levels: Confirmation, guess: Memory, time: Floats, propose: Propose) -> Segments:
    """Confirm the changes, in those columns where a test can tell them from drift."""
    values, is_steady = levels.values, np.ones(levels.values.shape[1], bool)
    whole = steady = _levels_or_lines(levels, guess, time, propose)

    def among_steady(white: Floats) -> Ints:
        padded = np.zeros(values.shape)
        padded[:, is_steady] = white
        return propose(padded)

    tests = levels
    while (wanders := wandering_columns(tests.values, time, *steady.fit)).any():
        is_steady[is_steady] = ~wanders
        if is_steady.mean() < 0.5:
            return _described(levels, time, whole)
        tests, own = levels.in_columns(is_steady), Memory(*(x[is_steady] for x in guess))
        steady = _levels_or_lines(tests, own, time, among_steady)
    return whole if is_steady.all() else _with_leaps(levels, steady, whole, ~is_steady)


def _with_leaps(
    levels: Confirmation, steady: Segments, whole: Segments, wanders: Bools
) -> Segments:
    """Add to the changes of the steady columns those at which another column leaps."""
    values, rows = levels.values, whole.points
    leaps = abs(values[rows] - values[rows - 1])[:, wanders].max(axis=1) > LEAP
    apart = abs(rows[:, None] - steady.points[None]).min(axis=1, initial=len(values))
    leaps &= apart >= max(levels.min_size, LINE_ROWS)
    points = np.append(steady.points, rows[leaps])
    order, chances = points.argsort(), np.append(steady.p_values, whole.p_values[leaps])
    memory = replace(levels, shape=steady.shape).noise(points[order])[1]
    return Segments(points[order], chances[order], memory, steady.shape, False, int(wanders.sum()))


def _levels_or_lines(
    levels: Confirmation, guess: Memory, time: Floats, propose: Propose
) -> Segments:
    """Confirm steps, then bends, and keep the one description that is the shorter."""
    values, (n, p) = levels.values, levels.values.shape
    moving = most_moving(values)
    length = partial(description_length, with_light_tails(values[:, moving]), p)
    best = Segments(*levels.confirmed(propose(levels.white)), levels.shape)
    if values.size < TRUSTED_GUESS and guess.correlation.mean() > 0.1:
        inflation = np.sqrt(1 + guess.correlation) / (1 - guess.correlation)
        other = Segments(*levels.confirmed(propose(levels.white * inflation)), levels.shape)
        best = min(best, other, key=lambda found: length(found.shape, found.points))
    if n < 4 * LINE_ROWS:
        return best
    lines = replace(levels, shape=Shape(time), min_size=max(levels.min_size, LINE_ROWS))
    if values.shape[1] > SHAPE_COLUMNS and min(
        length(lines.shape, points) for points in (best.points, best.points[:0])
    ) >= length(levels.shape, best.points):
        return best
    white = whitened(values[:, moving], memory_of_differences(values[:, moving]))
    price, steps = generous_price(n, 2 * len(moving)), best.points.tolist()
    bends = best_lines(white, time, price, lines.min_size, also=steps)
    if bends.tolist() == steps and length(lines.shape, bends) == math.inf:
        return best  # lines change at the same rows, and no slope pays
    bends = lines.relocated(bends, range(len(bends)))
    if values.shape[1] > SHAPE_COLUMNS:
        bends = np.union1d(bends, best.points)
    sloped = Segments(*lines.confirmed(bends), lines.shape)
    return min(best, sloped, key=lambda found: length(found.shape, found.points))


def generous_price(n: int, parameters: int) -> float:
    """Return a sum of squares that noise saves at about one split in n."""
    from scipy.special import chdtri  # slow to import

    return float(chdtri(parameters, 1 / max(n, 20)))


def most_moving(values: Floats) -> Ints:
    return np.argsort(-values.var(axis=0), kind="stable")[:SHAPE_COLUMNS]


def _described(levels: Confirmation, time: Floats, found: Segments) -> Segments:
    """No test can tell a change from a random walk's drift, so cut where lines fit much better."""
    values, n, moving = levels.values, len(levels.values), most_moving(levels.values)
    lines = replace(levels, shape=Shape(time))
    variance = (lines.shape.residuals(values, np.array([0, n])) ** 2).mean(axis=0) + 1e-12
    standard, price = (values / np.sqrt(variance))[:, moving], BEND_SHARE * n * len(moving)
    min_size = max(lines.min_size, LINE_ROWS, n // 50)
    points = best_lines(standard, time, price, min_size)
    points = replace(lines, white=standard, min_size=min_size).relocated(points, range(len(points)))
    return Segments(points, np.full(len(points), np.nan), found.memory, lines.shape, wanders=True)
