"""`detect` for the mean: the decomposition of every series in lock step, and then their Results."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from jaxcpd.arrays import Ints
from jaxcpd.decomposition.decompose import Decomposition, Given, decompose
from jaxcpd.decomposition.openings import Opened, Quiet, opened
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.sample import NONE_KNOWN
from jaxcpd.decomposition.wandering import wanders, with_cuts
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series
from jaxcpd.messages import Option, worded
from jaxcpd.methods.decomposed import in_float64, plan_for, takes_the_pass, wide_parts
from jaxcpd.methods.detect.min_change import for_columns, without_small_changes
from jaxcpd.methods.detect.notes import hints_of_other_kinds, notes_on
from jaxcpd.methods.detect.report import costs_of, reported, with_fit
from jaxcpd.methods.detect.segments import described
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.result import Result
from jaxcpd.runtime.lockstep import Procedure, Schedule
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance, part_of

FEWEST_CYCLES = 1.5  # of a named period


def detect_means(
    batch: Sequence[Series],
    settings: DetectSettings,
    placement: Placement,
    schedule: Schedule,
    advance: Advance,
) -> list[Result]:
    each = [_given(series, settings) for series in batch]
    openings: dict[int, Opened] = {}
    if schedule is Schedule.STACKED and settings.n_changes is None and settings.min_change is None:
        size = settings.min_size
        openings = opened(each, lambda n: plan_as_asked(n, settings, schedule, size, None))

    def searched(k: int, opening: Procedure[Decomposition] | None) -> Procedure[Result]:
        series, given = batch[k], each[k]
        search = opening or as_asked(given, settings, placement, schedule, settings.min_size)
        parts = _with_any_cuts((yield from search), given, settings)
        parts, left_out = large_enough(parts, series, given.clock, settings)
        hints = yield from hints_of_other_kinds(parts, given.clock, schedule)
        build = partial(_result, series, given.clock, parts, left_out, hints, settings)
        return Result._deferred(build, change_points=parts.points, p_value=parts.overall_p_value)

    def settled(k: int, quiet: Quiet) -> Result:
        def build() -> Result:
            return _result(batch[k], each[k].clock, quiet.parts(), NONE_KNOWN, (), settings)

        return Result._deferred(build, change_points=NONE_KNOWN, p_value=quiet.p_value)

    results, searches = {}, {}
    for k in range(len(batch)):
        if isinstance(opening := openings.get(k), Quiet):
            results[k] = settled(k, opening)
        else:
            searches[k] = searched(k, opening)
    advance(len(results) / len(batch))
    of_searches = part_of(advance, len(searches) / len(batch))
    found = in_float64(list(searches.values()), placement, schedule, of_searches)
    results.update(zip(searches, found, strict=True))
    return [results[k] for k in range(len(batch))]


def _given(series: Series, settings: DetectSettings) -> Given:
    table, clock = series.X, Clock.of(series.X)
    periods = named_periods(clock, settings)
    return Given(table.values, clock, table.weights, None, periods, True, known_in(series))


def _result(
    series: Series,
    clock: Clock,
    parts: Decomposition,
    left_out: Ints,
    hints: tuple[str, ...],
    settings: DetectSettings,
) -> Result:
    segments, notes = described(parts, clock.time), notes_on(parts, left_out, hints, settings)
    costs, located = costs_of(parts, segments), with_fit(series, parts, segments)
    return reported(parts, segments, clock, left_out, settings, notes, costs, located)


def known_in(series: Series) -> Ints:
    return NONE_KNOWN if series.X.known is None else series.X.known


def large_enough(
    parts: Decomposition, series: Series, clock: Clock, settings: DetectSettings
) -> tuple[Decomposition, Ints]:
    """Obey `min_change`. Also return the rows of the changes that it leaves out."""
    if settings.min_change is None:
        return parts, NONE_KNOWN
    return without_small_changes(parts, clock.time, for_columns(settings.min_change, series.X))


def mean_parts(
    given: Given, settings: DetectSettings, placement: Placement, schedule: Schedule, **choices: Any
) -> Procedure[Decomposition]:
    given = given._replace(periods=named_periods(given.clock, settings), may_multiply=True)
    parts = yield from as_asked(given, settings, placement, schedule, settings.min_size, **choices)
    return _with_any_cuts(parts, given, settings)


def _with_any_cuts(parts: Decomposition, given: Given, settings: DetectSettings) -> Decomposition:
    # Among many columns that wander, no few turns describe them all.
    may_cut = settings.n_changes is None and not (settings.tested_only or takes_the_pass(given))
    if wanders(parts) and may_cut:
        return with_cuts(parts, given.clock.time, settings.min_size or 1)
    return parts


def as_asked(
    given: Given,
    settings: DetectSettings,
    placement: Placement,
    schedule: Schedule,
    min_size: int | None,
    **choices: Any,
) -> Procedure[Decomposition]:
    """Decompose into as many changes as the settings may ask for. `choices` go into the `Plan`."""
    n, count = len(given.values), settings.n_changes

    def plan(min_size: int | None, count: int | None) -> Plan:
        return plan_as_asked(n, settings, schedule, min_size, count)._replace(**choices)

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
    n: int, settings: DetectSettings, schedule: Schedule, min_size: int | None, count: int | None
) -> Plan:
    require_count(n, settings.n_changes, min_size or 2)
    return plan_for(n, schedule, settings.false_alarm, settings.seed, min_size, count)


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
