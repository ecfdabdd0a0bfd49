"""`detect` for the mean: the decomposition of every series in lock step, and then their Results."""

from collections.abc import Sequence
from typing import Any

from jaxcpd.arrays import Ints
from jaxcpd.decomposition.decompose import Decomposition, Given, decompose
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.sample import NONE_KNOWN
from jaxcpd.decomposition.wandering import wanders, with_cuts
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series
from jaxcpd.messages import Option, worded
from jaxcpd.methods.decomposed import plan_for, takes_the_pass, wide_parts
from jaxcpd.methods.detect.min_change import for_columns, without_small_changes
from jaxcpd.methods.detect.notes import notes_on
from jaxcpd.methods.detect.report import costs_of, reported, with_fit
from jaxcpd.methods.detect.segments import described
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.result import Result
from jaxcpd.runtime.lockstep import Procedure
from jaxcpd.runtime.placement import Placement

FEWEST_CYCLES = 1.5  # of a named period


def detect_mean(
    series: Series, settings: DetectSettings, placement: Placement, compiled: bool
) -> Procedure[Result]:
    clock = Clock.of(series.X)
    given = Given(series.X.values, clock, series.X.weights, known=known_in(series))
    parts = yield from mean_parts(given, settings, placement, compiled)
    parts, left_out = large_enough(parts, series, clock, settings)
    segments = described(parts, clock.time)
    notes = yield from notes_on(parts, segments, clock, left_out, settings, compiled)
    costs, located = costs_of(parts, segments), with_fit(series, parts, segments)
    return reported(parts, segments, clock, left_out, settings, notes, costs, located)


def known_in(series: Series) -> Ints:
    return NONE_KNOWN if series.X.known is None else series.X.known


def large_enough(
    parts: Decomposition, series: Series, clock: Clock, settings: DetectSettings
) -> tuple[Decomposition, Ints]:
    """Obey `min_change`. Also return the rows of the changes that it leaves out."""
    if settings.min_change is None:
        return parts, parts.points[:0]
    return without_small_changes(parts, clock.time, for_columns(settings.min_change, series.X))


def mean_parts(
    given: Given, settings: DetectSettings, placement: Placement, compiled: bool, **choices: Any
) -> Procedure[Decomposition]:
    given = given._replace(periods=named_periods(given.clock, settings), may_multiply=True)
    parts = yield from as_asked(given, settings, placement, compiled, settings.min_size, **choices)
    # Among many columns that wander, no few turns describe them all.
    may_cut = settings.n_changes is None and not (settings.tested_only or takes_the_pass(given))
    if wanders(parts) and may_cut:
        return with_cuts(parts, given.clock.time, settings.min_size or 1)
    return parts


def as_asked(
    given: Given,
    settings: DetectSettings,
    placement: Placement,
    compiled: bool,
    min_size: int | None,
    **choices: Any,
) -> Procedure[Decomposition]:
    """Decompose into as many changes as the settings may ask for. `choices` go into the `Plan`."""
    n, count = len(given.values), settings.n_changes

    def plan(min_size: int | None, count: int | None) -> Plan:
        return plan_as_asked(n, settings, compiled, min_size, count)._replace(**choices)

    if takes_the_pass(given):
        parts = wide_parts(given, plan(min_size, count), placement)
    else:
        parts = yield from decompose(given, plan(min_size, None))
        if count not in (None, len(parts.changes)):
            if (count or 0) > len(parts.changes):  # brief departures may be the changes
                min_size = min_size or 2
            parts = yield from decompose(given, plan(min_size, count))
    require_reached(len(parts.changes), count)
    return parts


def plan_as_asked(
    n: int, settings: DetectSettings, compiled: bool, min_size: int | None, count: int | None
) -> Plan:
    require_count(n, settings.n_changes, min_size or 2)
    return plan_for(n, compiled, settings.false_alarm, settings.seed, min_size, count)


def require_reached(found: int, count: int | None) -> None:
    if count not in (None, found):
        raise ValueError(
            worded(
                "{n_changes=} was not reached: after {} changes no segment has anything "
                "left to split. Lower {n_changes} or {min_size}.",
                found,
                n_changes=count,
            )
        )


def require_count(n: int, count: int | None, min_size: int) -> None:
    if count is not None and count > (most := max(n // min_size - 1, 0)):
        raise ValueError(
            worded(
                "{n_changes=} is impossible: {} rows with {min_size=} allow at most {}. "
                "Lower {n_changes} or {min_size}.",
                n,
                most,
                n_changes=count,
                min_size=min_size,
            )
        )


def named_periods(clock: Clock, settings: DetectSettings) -> Sequence[float] | None:
    if isinstance(settings.period, str):
        return None
    span = clock.position[-1] + 1
    if too_long := [period for period in settings.period if FEWEST_CYCLES * period > span]:
        raise ValueError(
            worded(
                "{period=} does not fit one and a half times in {:.0f} rows. Use a shorter "
                "one, or {}.",
                span,
                Option("period", None),
                period=too_long[0],
            )
        )
    return list(settings.period)
