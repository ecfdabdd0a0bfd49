"""Running the decomposition, for `detect` and for `noise="auto"` on the other methods."""

from collections.abc import Sequence

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.blocks import fitted_rows
from jaxcpd.decomposition.decompose import Decomposition, Given, decompose
from jaxcpd.decomposition.penalties import Trend
from jaxcpd.decomposition.regression import ANY_TREND, FALSE_ALARM, Plan
from jaxcpd.decomposition.statistics.model import Spacing
from jaxcpd.decomposition.statistics.spikes import longest_run
from jaxcpd.inference.columns import left_out_note
from jaxcpd.result.findings import Remarks
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.lockstep import (
    FEWEST_PADDED,
    Procedure,
    Schedule,
    Value,
    repays_stacking,
    run_together,
)
from jaxcpd.runtime.placement import IN_FLOAT32, IN_FLOAT64, Placement
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.wide.analysis import Analysis, is_wide

# With less work than this, compiling takes many times as long as NumPy does.
COMPILED_CELLS = 1 << 19
USUAL_SHAPES = 3  # into which a batch's series fall
ONE_OFF_FACTOR = 32  # no later call repays the compiling
# How many arrays are held at once: of all the data, of one column, of what is fitted.
ROW_COPIES, SHARED_COPIES, FIT_COPIES = 4, 24, 170
PLAIN_PERSISTENCE = 0.2
PASS = {
    "why": "many columns: each is judged by its own contrasts and by the other columns",
    "solver": "windows",
    "threshold": "own tail",
}


def schedule_for(cells: Sequence[int], placement: Placement, may_compile: bool = True) -> Schedule:
    """Choose for series of so many cells each. An accelerator always compiles."""
    least = COMPILED_CELLS * (ONE_OFF_FACTOR if placement.one_off else 1)
    if placement.accelerated or (may_compile and max(cells) >= least):
        return Schedule.COMPILED
    is_stacked = repays_stacking(len(cells) // USUAL_SHAPES, sorted(cells)[len(cells) // 2])
    return Schedule.STACKED if is_stacked else Schedule.ALONE


def plan_for(
    n: int,
    schedule: Schedule,
    false_alarm: float = FALSE_ALARM,
    seed: int = 0,
    min_size: int | None = None,
    n_changes: int | None = None,
    trend: Trend = ANY_TREND,
) -> Plan:
    """Return the settings of a decomposition. Without `min_size`, a brief departure is a spike."""
    longest = min(longest_run(n), (min_size or n) - 1)
    spacing = Spacing(min_size or max(longest + 1, 2), min_size or 2, longest)
    return Plan(false_alarm, seed, spacing, trend, n_changes, schedule)


def in_float64(
    procedures: Sequence[Procedure[Value]],
    placement: Placement,
    schedule: Schedule,
    advance: Advance = unreported,
) -> list[Value]:
    """Run the procedures in lock step, in float64, which sums over a cubic and its bends need."""
    precise = placement.in_float64()
    with precise.active():
        return run_together(procedures, precise, schedule, advance)


def wide_parts(given: Given, plan: Plan, placement: Placement) -> Decomposition:
    """Run the wide pass, for a caller that goes on with the table less its seasons and outliers."""
    analysis = Analysis.of(given, plan, placement, unreported)
    parts, _ = analysis.described(np.arange(len(analysis.rows)), with_values=True)
    return parts._replace(approximations=remarks_on_pass(analysis).approximations)


def parts_of(given: Given, plan: Plan, placement: Placement) -> Decomposition:
    """Decompose one table, by the wide pass or by the regression."""
    n, p = given.values.shape
    require_memory(n, p, placement)
    if takes_the_pass(given):
        return wide_parts(given, plan, placement)
    return in_float64([decompose(given, plan)], placement, plan.schedule)[0]


def takes_the_pass(given: Given) -> bool:
    rows = len(given.values) if given.weights is None else np.count_nonzero(given.weights)
    return given.regressors is None and is_wide(int(rows), given.values.shape[1])


def remarks_on_pass(analysis: Analysis) -> Remarks:
    rhythm, placement = analysis.prepared.rhythm, analysis.tiles.placement
    is_single = placement.dtype is np.float32
    held = f"Most columns hold their readings, so one row in {rhythm} was searched."
    approximations = (IN_FLOAT32,) * is_single + (held,) * (rhythm > 1)
    notes = (IN_FLOAT64,) * (not is_single and not placement.insists_on_float64)
    return Remarks(approximations, notes, PASS)


def require_memory(n: int, p: int, placement: Placement, regressors: int = 0) -> None:
    """Refuse a series whose rows, and the fits of its blocks, cannot be held."""
    if is_wide(n, p) and not regressors:  # the pass sees to its own tiles
        work = f"Holding {n:,} x {p:,} without its seasons and outliers"
        placement.memory.require(8 * ROW_COPIES * n * p, work, "Use fewer rows or columns")
        return
    rows = bucket(fitted_rows(n, p, regressors > 0), FEWEST_PADDED)
    fitted = rows * p * (FIT_COPIES + 40 * regressors)
    size = 8 * (ROW_COPIES * n * p + SHARED_COPIES * n + fitted)
    placement.memory.require(size, f"Fitting {n:,} x {p:,}", "Use fewer rows or columns")


def long_run_scale(parts: Decomposition) -> Floats:
    """Return each column's standard deviation per row of a long sum; 0 if constant."""
    scale = np.zeros(parts.adjusted.shape[1])
    scale[parts.used] = parts.noise.scale
    return scale * np.median(parts.adjusted, axis=0) if parts.multiplies else scale


def allowances(parts: Decomposition) -> tuple[str, ...]:
    """Say what the noise had, beyond what the papers' methods assume."""
    persistence = float(np.median(parts.noise.persistence)) if len(parts.used) else 0
    factors = len(parts.factors.variances) if parts.factors else 0
    outliers = len(parts.outliers)
    is_present = {
        f"outliers ({outliers:,} {'row' if outliers == 1 else 'rows'})": outliers > 0,
        f"serial dependence (a persistence of {persistence:.2f})": persistence > PLAIN_PERSISTENCE,
        f"common factors ({factors})": factors > 0,
        f"readings that are held ({parts.held:,} repeats)": parts.held > 0,
    }
    allowed = (f"Allowed for {', '.join(filter(is_present.get, is_present))}.",) * any(
        is_present.values()
    )
    return allowed + left_out_note(len(parts.used), parts.adjusted.shape[1])
