"""The search of "any": the mean first, then season and shape, then features of what those leave.

Each stage is given the changes of those before it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition import feature_changes as features
from jaxcpd.decomposition.decompose import FEWEST_ROWS, Decomposition, Given
from jaxcpd.decomposition.findings import Finding, Tested, in_order
from jaxcpd.decomposition.independent_rows import in_own_units, joint_changes
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.season_changes import piecewise_season, season_changes, tuned
from jaxcpd.features.families import MOST_WHOLE
from jaxcpd.features.shapes import can_have_shape, shapes
from jaxcpd.methods.decomposed import plan_for
from jaxcpd.methods.detect.mean import mean_parts
from jaxcpd.methods.detect.min_change import without_small_changes
from jaxcpd.methods.detect.segments import described, fitted_values, seasonal_parts, trend_of
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.models.contract import Model
from jaxcpd.runtime.lockstep import Procedure, Schedule
from jaxcpd.runtime.placement import Placement

MIN_SIZE = 5
STAGES = 2  # the mean and the features share the false alarms; the others seldom add any
MEAN_ROWS = 1 << 11  # of more, blocks are fitted, in which a repeated shape proposes fewer steps
SEASON_ROWS = 1 << 12
CYCLES = 2  # of a season in each segment, or else features could follow it round
ROUNDING = 1e-13
NOTHING = Tested([], 1.0)


class Stages(NamedTuple):
    parts: Decomposition  # with the changes of the mean
    of_season: list[Finding]
    of_features: list[Finding]
    steady: Floats  # the values without their levels and slopes
    residuals: Floats  # without their seasons too
    left_out: Ints
    p_value: float  # of no change but the given ones


def stage_count(settings: DetectSettings) -> int:
    """Return how many stages share the false alarms."""
    return 1 if isinstance(settings.model, models.Shape) else STAGES


def in_stages(
    given: Given,
    least: str | Floats | None,
    settings: DetectSettings,
    placement: Placement,
    schedule: Schedule,
) -> Procedure[Stages]:
    """`least` is the smallest change of level to report."""
    values, time, model = given.values, given.clock.time, settings.model
    level, min_size = settings.false_alarm / stage_count(settings), settings.min_size or MIN_SIZE
    plan = plan_for(len(values), schedule, level, settings.seed, min_size)
    plan = plan._replace(tests_known=len(given.known) > 0)
    parts = Decomposition.plain(values, NOTHING)
    if not isinstance(model, models.Shape):
        parts = yield from _of_mean(given, plan, settings, placement)
    segments = described(parts, time)
    steady = _without_rounding(values - trend_of(parts, segments), values)

    cycle = max(parts.periods, default=0) * len(values) / (given.clock.position[-1] + 1)
    spacing = plan.spacing._replace(outer=max(min_size, round(CYCLES * cycle)))
    of_cycles = plan._replace(spacing=spacing)
    of_season: list[Finding] = []
    of_shape = NOTHING
    if not isinstance(model, models.Distribution):
        seed = getattr(model, "seed", 0) + settings.seed
        of_shape = yield from _of_shape(steady, parts.changes, given, of_cycles, seed, placement)
        if parts.periods:
            parts, of_season, of_shape = yield from _of_season(parts, of_shape, cycle, given, plan)
    residuals = _without_rounding(values - fitted_values(parts, segments), values)
    left_out = given.known[:0]
    if least is not None:
        parts, left_out = without_small_changes(parts, time, least)

    earlier, of_features = [*parts.changes, *of_season], list(of_shape.changes)
    sought = np.array([0, *(x.row for x in in_order(earlier) if not x.is_given), len(values)])
    p_values = [parts.p_value, of_shape.p_value, *(x.p_value for x in of_season if not x.is_given)]
    views, of_rows = [], _beside_shapes(of_cycles, of_shape)
    for families in _families(model) if len(values) >= FEWEST_ROWS else ():
        views.append((yield from features.of_rows(in_own_units(residuals, sought), families)))
        known = _edges([*earlier, *of_features], given)
        changes, p_value = yield from features.feature_changes(views[-1], known, of_rows)
        p_values.append(p_value)
        of_features += _outside(changes, [*earlier, *of_features])

    rows = {change.row for change in (*earlier, *of_features)} | {*given.known.tolist()}
    if (lacking := (settings.n_changes or 0) - len(rows)) > 0 and views:
        # A further change may lie anywhere, so the ramps count as steps.
        parts = parts._replace(changes=[x._replace(start=x.row, end=x.row) for x in parts.changes])
        known = np.array(sorted(rows), np.int64)
        counted = plan._replace(n_changes=len(known) + lacking, tests_known=False)
        of_features += (yield from features.feature_changes(np.hstack(views), known, counted))[0]
    p_value = min(stage_count(settings) * min(p_values), 1)
    return Stages(parts, of_season, of_features, steady, residuals, left_out, p_value)


def _beside_shapes(plan: Plan, of_shape: Tested) -> Plan:
    """Where the shape changes, repeats differ in every feature, so only plain changes count."""
    has_changed = any(not change.is_given for change in of_shape.changes)
    return plan._replace(false_alarm=plan.false_alarm**2) if has_changed else plan


def _families(model: Model) -> list[list[str]]:
    """Return the sets of features that are searched in turn.

    The volatility comes alone, since each of many changes of spread would pay for all the families.
    """
    if isinstance(model, models.Shape):
        return [["lags"]]
    lags = [] if isinstance(model, models.Distribution) else ["lags"]
    return [["level", "waves", "pairs", *lags], ["volatility"]]


def _of_mean(
    given: Given, plan: Plan, settings: DetectSettings, placement: Placement
) -> Procedure[Decomposition]:
    """Find the changes of the mean: jointly if the rows are independent, or by the whole model.

    A few columns in which the joint search finds nothing get the whole model too, for its trends.
    """
    values, is_wide = given.values, given.values.shape[1] > MOST_WHOLE
    if settings.period in ("auto", ()):
        joint = yield from joint_changes(values, given.known, plan)
        if joint is not None and (is_wide or any(not x.is_given for x in joint.changes)):
            return Decomposition.plain(values, joint)
    min_size = settings.min_size or MIN_SIZE
    settings = replace(settings, false_alarm=plan.false_alarm, n_changes=None, min_size=min_size)
    return (yield from mean_parts(given, settings, placement, plan.schedule, most_rows=MEAN_ROWS))


def _of_shape(
    steady: Floats,
    earlier: list[Finding],
    given: Given,
    plan: Plan,
    seed: int,
    placement: Placement,
) -> Procedure[Tested]:
    """`steady` has lost its levels and slopes, but keeps its seasons, which are shapes."""
    if len(steady) < FEWEST_ROWS or not can_have_shape(steady):
        return NOTHING
    convolved = shapes(steady, seed, placement)
    changes, p_value = yield from features.shape_changes(convolved, _edges(earlier, given), plan)
    return Tested(_outside(changes, earlier), p_value)


def _of_season(
    parts: Decomposition, of_shape: Tested, cycle: float, given: Given, plan: Plan
) -> Procedure[tuple[Decomposition, list[Finding], Tested]]:
    """Find the changes of the season. If there are any, fit each segment's season separately.

    They are placed more sharply than changes of shape, and replace those if they explain them all.
    Otherwise the series has no one season, so the changes of shape come first.
    """
    clock, n = given.clock, len(given.values)
    values, season = seasonal_parts(parts, described(parts, clock.time))
    seasons = yield from tuned(values, season, parts.periods, clock)

    def beside(earlier: list[Finding], plan: Plan) -> Procedure[list[Finding]]:
        known = _edges(earlier, given)
        found = yield from season_changes(values, seasons, clock, known, plan, SEASON_ROWS)
        return _outside(found, earlier)

    changes = yield from beside(parts.changes, plan)
    rows = np.array([change.row for change in changes if not change.is_given])
    shaped = [change for change in of_shape.changes if not change.is_given]
    if all((abs(rows - change.row) <= CYCLES * cycle).any() for change in shaped):
        of_shape = of_shape._replace(changes=[x for x in of_shape.changes if x.is_given])
    elif len(rows):
        changes = yield from beside([*parts.changes, *shaped], _beside_shapes(plan, of_shape))
    if not any(change.p_value <= plan.false_alarm for change in changes):
        return parts, changes, of_shape
    bounds = np.array([0, *(change.row for change in changes), n])
    fitted = piecewise_season(values, seasons.periods, clock, bounds) * season.any(axis=0)
    if parts.multiplies:
        factor = np.maximum(1 + fitted, math.sqrt(ROUNDING))
        adjusted, fitted = parts.adjusted * (1 + season) / factor, factor
    else:
        adjusted = parts.adjusted + season - fitted
    parts = parts._replace(adjusted=adjusted, season=fitted, periods=seasons.periods)
    return parts, changes, of_shape


def _edges(changes: list[Finding], given: Given) -> Ints:
    rows = [row for change in changes for row in (change.start, change.end)]
    return np.setdiff1d([*rows, *given.known], [0, len(given.values)]).astype(np.int64)


def _outside(changes: list[Finding], earlier: list[Finding]) -> list[Finding]:
    """Drop the changes that lie within an earlier ramp, as parts of that one event."""
    return [
        change
        for change in changes
        if change.is_given or not any(x.start <= change.row <= x.end for x in earlier)
    ]


def _without_rounding(residuals: Floats, values: Floats) -> Floats:
    """Set rounding errors to 0, since ranks would turn those of a perfect fit into noise."""
    return np.where(abs(residuals) > ROUNDING * abs(values).max(axis=0), residuals, 0)
