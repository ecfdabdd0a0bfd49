"""The first stage of "any": the changes of the mean, which would pass for every other kind."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between, root_mean_square, segment_means
from jaxcpd.decomposition.decompose import Decomposition
from jaxcpd.features.rows import lags, unit
from jaxcpd.inference.block_gains import Scan
from jaxcpd.inference.feature_scan import Features
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Table
from jaxcpd.methods.decomposed import in_float64, is_compiled
from jaxcpd.methods.detect.mean import mean_parts
from jaxcpd.methods.detect.segments import described, fitted_values
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.detect.splitting import Splitter
from jaxcpd.noise.dependence import lag_one_correlation, memory_of_differences
from jaxcpd.noise.tails import normal_scores
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import unreported
from jaxcpd.search.lines import Shape, best_lines

FEWEST_COLUMNS = 3  # for a joint test to see more than tests of the columns
PLAIN_MEMORY = 0.4  # of differences, which steps every few rows also raise
SHAPE_COLUMNS = 8  # those that move the most decide between levels and lines
LINE_ROWS = 4  # the fewest in a sloped segment
SLOPE_PENALTY = 6.0
SHORTEST_WINDOW = 8
SHORTEST_STRETCH = 30  # in which a memory can be estimated
JOINT = Scan(has_memory=False, exchangeable=True)
NARROW = 32  # columns; so few can afford twice the blocks, and need them to see a short segment


class Levels(NamedTuple):
    changes: dict[int, float]  # with their p-values
    shape: Shape
    residuals: Floats  # without seasons too
    outliers: Ints = np.empty(0, np.int64)
    periods: Sequence[float] = ()
    may_hold_steps: bool = False  # at the cuts between stretches, where none was tested


def levels_of(values: Floats, table: Table, splitter: Splitter, settings: DetectSettings) -> Levels:
    """Independent rows are tested in all columns jointly, and others by `detect` for the mean."""
    (n, p), alarm = values.shape, settings.false_alarm / splitter.choices
    given = replace(settings, false_alarm=alarm, n_changes=None, progress=False)
    if p < FEWEST_COLUMNS or settings.period not in ("auto", ()):
        return _as_it_comes(values, table, splitter, given)
    scores = unit(normal_scores(values))
    if not (joint := _joint_changes(values, scores, Clock.of(table).time, splitter)):
        return _as_it_comes(values, table, splitter, given)
    bounds = np.array([0, *joint, n])
    if len(columns := _restless_columns(scores, bounds)):  # the joint test dilutes their changes
        given = replace(given, false_alarm=alarm * len(columns) / p, period=None)
        left = residuals_between(values[:, columns], bounds)
        found = _as_it_comes(left, table, splitter, given).changes
        apart = max(splitter.min_size, n // 100)
        joint |= {row: x for row, x in found.items() if abs(bounds[1:-1] - row).min() >= apart}
    changes = dict(sorted(joint.items()))
    return Levels(changes, Shape(), residuals_between(values, np.array([0, *changes, n])))


def _decomposed(
    values: Floats, clock: Clock, settings: DetectSettings, placement: Placement
) -> Decomposition:
    compiled = is_compiled(1, values.size, placement)
    return in_float64([mean_parts(values, None, clock, settings, compiled)], placement, compiled)[0]


def _as_it_comes(
    values: Floats, table: Table, splitter: Splitter, settings: DetectSettings
) -> Levels:
    clock = Clock.of(table)
    parts = _decomposed(values, clock, settings, splitter.placement)
    segments, changes = described(parts, clock.time), {x.row: x.p_value for x in parts.changes}
    shape = Shape(clock.time if segments.is_sloped else None)
    levels = Levels(
        changes, shape, values - fitted_values(parts, segments), parts.outliers, parts.periods
    )
    if not changes or np.isnan(list(changes.values())).any():
        return levels
    return _under_own_memory(values, levels, splitter, settings)


def _under_own_memory(
    values: Floats, levels: Levels, splitter: Splitter, settings: DetectSettings
) -> Levels:
    """Where the memory changes, its average is too little for some stretch. Test again in each."""
    n, points = len(values), np.array(list(levels.changes))
    steps = np.diff(levels.residuals, axis=0, prepend=levels.residuals[:1])  # blind to the levels
    memory = Features(lags(unit(normal_scores(steps))), Scan())
    lenient = replace(splitter, families=[memory], choices=1, min_size=SHORTEST_STRETCH)
    if not (cuts := list(lenient.changes([], unreported))):
        return levels
    fit = levels.shape.residuals(values, np.array([0, *points, n]))
    adjusted = values - fit + levels.residuals  # without seasons
    changes: dict[int, float] = {}
    given = replace(settings, period=None, tested_only=True)
    for start, end in pairwise([0, *cuts, n]):
        if ((points > start) & (points < end)).any():
            stretch = adjusted[start:end]
            parts = _decomposed(stretch, Clock.of(Table(stretch)), given, splitter.placement)
            changes |= {start + x.row: x.p_value for x in parts.changes}
    changes = dict(sorted(changes.items()))
    residuals = levels.shape.residuals(adjusted, np.array([0, *changes, n]))
    return levels._replace(changes=changes, residuals=residuals, may_hold_steps=True)


def _restless_columns(scores: Floats, bounds: Ints) -> Ints:
    """Return the few columns in which some window of rows is far from its segment's mean."""
    (n, p), left = scores.shape, residuals_between(scores, bounds)
    spreads = np.sqrt(segment_means(left**2, bounds)) + 0.1
    sums, largest, rows = left / spreads.repeat(np.diff(bounds), axis=0), np.zeros(p), 1
    while len(sums) >= 4:
        sums, rows = sums[:-1:2] + sums[1::2], 2 * rows
        if 2 * rows >= SHORTEST_WINDOW:
            largest = np.maximum(largest, ((sums[1:] + sums[:-1]) ** 2).max(axis=0) / (2 * rows))
    strongest = np.argsort(-largest)[:SHAPE_COLUMNS]
    return np.sort(strongest[largest[strongest] > 2 * math.log(n * p)])


def _joint_changes(
    values: Floats, scores: Floats, time: Floats, splitter: Splitter
) -> dict[int, float]:
    """Return none unless the rows between the changes look independent and level."""
    if memory_of_differences(scores).correlation.mean() > PLAIN_MEMORY:
        return {}
    scan = JOINT._replace(blocks=2 * JOINT.blocks) if scores.shape[1] <= NARROW else JOINT
    changes = replace(splitter, families=[Features(scores, scan)]).changes([], unreported)
    points = np.array(list(changes), np.int64)
    if not changes or _has_memory(scores, points) or _is_sloped(values, time, points):
        return {}
    return changes


def _has_memory(scores: Floats, points: Ints) -> bool:
    n, p = scores.shape
    correlation = lag_one_correlation(residuals_between(scores, np.array([0, *points, n])))
    correlation += (len(points) + 1) / n
    in_one = correlation.max() > 0.1 + math.sqrt((9 + 2 * math.log(p)) / n) * 1.5
    return bool(in_one or correlation.mean() > 0.05 + 2 / math.sqrt(n))


def _is_sloped(values: Floats, time: Floats, points: Ints) -> bool:
    """Whether lines describe the columns that move most more briefly than levels do."""
    from scipy.special import chdtri  # slow to import

    (n, p), z = values.shape, values - values.mean(axis=0)
    z /= root_mean_square(np.diff(z, axis=0)) / math.sqrt(2)
    z = z[:, np.argsort(-z.var(axis=0), kind="stable")[:SHAPE_COLUMNS]]
    bends = best_lines(z, time, float(chdtri(2 * z.shape[1], 1 / n)), LINE_ROWS)
    if len(bends) >= len(points):
        return False
    steps = best_lines(z, 0 * time, float(chdtri(z.shape[1], 1 / n)), LINE_ROWS)

    def deviance(shape: Shape, points: Ints) -> Floats:
        count, residuals = len(points) + 1, shape.residuals(z, np.array([0, *points, n]))
        places = 2 * len(points) * (1 + math.log(n / count)) / z.shape[1]
        penalty = shape.parameters * count * math.log(n / count) + places
        return n * np.log((residuals**2).mean(axis=0) + 1e-6) + penalty

    sloped = deviance(Shape(time), bends) + 2 * math.log(p) + SLOPE_PENALTY
    level = min(deviance(Shape(), own).sum() for own in (points, steps))
    return bool(
        np.minimum(sloped, deviance(Shape(), bends)).sum() < level
        and (sloped < deviance(Shape(), bends)).any()
    )
