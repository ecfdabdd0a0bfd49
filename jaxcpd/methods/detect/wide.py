"""`detect` for the mean of many columns: the wide pass, and a Result that copies no table."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxcpd.decomposition.decompose import Decomposition, Given
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series
from jaxcpd.methods.decomposed import long_run_scale, remarks_on_pass
from jaxcpd.methods.detect.mean import known_in, named_periods, plan_as_asked, require_reached
from jaxcpd.methods.detect.min_change import for_columns, is_large
from jaxcpd.methods.detect.notes import notes_on_wide
from jaxcpd.methods.detect.other_tests import NOT_RESAMPLED
from jaxcpd.methods.detect.report import profiles, reported
from jaxcpd.methods.detect.segments import Segments
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.entry import idle_note
from jaxcpd.methods.result import Result
from jaxcpd.result.findings import located_in
from jaxcpd.result.observed import Terms
from jaxcpd.runtime.lockstep import Schedule
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance
from jaxcpd.wide.analysis import Analysis
from jaxcpd.wide.description import Lines
from jaxcpd.wide.outsiders import outsiders


def detect_wide(
    series: Series, settings: DetectSettings, placement: Placement, advance: Advance
) -> Result:
    table, clock = series.X, Clock.of(series.X)
    periods = named_periods(clock, settings)
    given = Given(table.values, clock, table.weights, periods=periods)
    given = given._replace(known=known_in(series), gaps=table.gaps)
    n, p = table.shape
    plan = plan_as_asked(n, settings, Schedule.ALONE, settings.min_size, settings.n_changes)
    analysis = Analysis.of(given, plan, placement, advance)
    require_reached(len(analysis.rows), settings.n_changes)
    parts, lines = _large_enough(analysis, series, settings)

    segments = Segments(lines.means, lines.slopes, None, lines.before, lines.after, lines.centres)
    left_out, seasons = np.setdiff1d(analysis.rows, parts.points), analysis.prepared.seasons
    terms = Terms(clock.time, lines.centres, seasons.waves, seasons.coefficients[:, :p])
    located = located_in(series, parts.points)
    located["_observed"] = replace(located["_observed"], terms=terms, profiles=profiles(parts))
    scale = long_run_scale(parts)
    costs = lines.squares @ (lines.scales / np.where(scale > 0, scale, np.inf)) ** 2 / 2
    notes = notes_on_wide(parts, analysis.prepared, left_out, settings)
    if settings.seed and len(outsiders(analysis.scanner)) == 0:
        notes += (idle_note("seed", NOT_RESAMPLED),)
    result = reported(parts, segments, clock, left_out, settings, notes, costs, located)
    return result._with(remarks_on_pass(analysis))


def _large_enough(
    analysis: Analysis, series: Series, settings: DetectSettings
) -> tuple[Decomposition, Lines]:
    """Describe the changes that obey `min_change`, and again whenever segments are joined."""
    chosen = np.arange(len(analysis.rows))
    while True:
        parts, lines = analysis.described(chosen, with_values=False)
        if settings.min_change is None:
            return parts, lines
        stays = partial(is_large, for_columns(settings.min_change, series.X))
        is_kept = np.array(list(map(stays, parts.changes, lines.before, lines.after)), bool)
        if is_kept.all():
            return parts, lines
        chosen = chosen[is_kept]
