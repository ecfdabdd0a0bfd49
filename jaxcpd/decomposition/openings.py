"""A shortcut for a batch of short series on a CPU: their searches open together.

The search of one series opens with two or three fits without any change, and ends there if they
propose none. Here those fits and that decision are made for whole stacks, so that a quiet series
costs no Python of its own. The others go on from the same fits. The answers are `decompose`'s.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.decomposition import choices, periods
from jaxcpd.decomposition.analysis import Outcome, analysed, cleaned_by
from jaxcpd.decomposition.decompose import Decomposition, Given, restored_parts
from jaxcpd.decomposition.edits import SETTLED
from jaxcpd.decomposition.findings import noise_of
from jaxcpd.decomposition.fit import Fit
from jaxcpd.decomposition.penalties import Trend
from jaxcpd.decomposition.regression import LEVEL, Plan, Regression
from jaxcpd.decomposition.sample import Sample, Units, standardised
from jaxcpd.decomposition.significance import are_inside, of_best_candidate
from jaxcpd.decomposition.statistics.contrasts import GENEROUS_SHARE, local_contrasts, windows_up_to
from jaxcpd.decomposition.statistics.evidence import ONE
from jaxcpd.decomposition.statistics.model import Changes, Columns, Estimates, Rows
from jaxcpd.decomposition.statistics.refit import Options, Round, refit
from jaxcpd.decomposition.statistics.spectrum import peaks
from jaxcpd.inference.p_values import not_rejected
from jaxcpd.runtime.batched import Batched
from jaxcpd.runtime.lockstep import MOST_STACKED_CELLS, STACK_CELLS, Procedure
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.stats.along_time import padded

NO_CHANGES = Changes(np.empty(0, np.int64), np.empty(0, np.int64))


class Quiet(NamedTuple):
    p_value: float
    parts: Callable[[], Decomposition]


Opened: TypeAlias = Quiet | Procedure[Decomposition]


class Own(NamedTuple):
    """What each series brings to the opening, as (series, ...) or as a batch of one column."""

    columns: Columns
    estimates: Estimates
    levels: AnyArray  # on the spectrum's grid


class Shared(NamedTuple):
    """What follows from the clock and the plan."""

    rows: Rows
    of_level: Options
    of_steady: Options
    penalty: AnyArray
    observed: AnyArray  # on the spectrum's grid
    span: AnyArray
    thresholds: AnyArray  # of its peaks


class Cohort(NamedTuple):
    """Series with one clock, which are standardised as the columns of one table."""

    indices: Ints  # in the batch
    sample: Sample
    units: Units
    plan: Plan
    regression: Regression  # of one of them


class Inputs(NamedTuple):
    cohort: Cohort
    own: Own
    shared: Shared


class Fits(NamedTuple):
    """Of a stack."""

    is_plain: Batched  # whether a series has no season and no held readings, as these fits assume
    is_quiet: Batched
    level: Round
    steady: Round
    best: Round  # without any change


def opened(batch: Sequence[Given], plan_of: Callable[[int], Plan]) -> dict[int, Opened]:
    """Open the search of each plain short column. `plan_of` gives the plan for so many rows."""
    alike: dict[Any, list[Inputs]] = {}
    for inputs in _cohorts(batch, plan_of):
        cohort, _, shared = inputs
        shapes = len(shared.rows.time), len(shared.observed), cohort.regression.order
        alike.setdefault((shapes, cohort.plan.spacing.longest_spike), []).append(inputs)
    stacks = [stack for of_shape in alike.values() for stack in _in_stacks(of_shape)]
    found = in_parallel(partial(_of_stack, batch), stacks)
    return {index: one for of_stack in found for index, one in of_stack.items()}


def _cohorts(batch: Sequence[Given], plan_of: Callable[[int], Plan]) -> Iterator[Inputs]:
    by_clock: dict[Any, list[int]] = {}
    for index, (values, clock, weights, _, seasons, _, known, _) in enumerate(batch):
        is_short = values.shape[1] == 1 and periods.FEWEST_ROWS <= len(values) <= MOST_STACKED_CELLS
        if is_short and weights is None and not seasons and len(known) == 0:
            by_clock.setdefault((clock.time.tobytes(), clock.unit), []).append(index)
    for members in by_clock.values():
        n = len(batch[members[0]].values)
        plan, size = plan_of(n), STACK_CELLS // n
        for first in range(0, len(members), size) if n >= 2 * plan.spacing.outer else ():
            if inputs := _cohort(batch, np.array(members[first : first + size]), plan):
                yield inputs


def _cohort(batch: Sequence[Given], indices: Ints, plan: Plan) -> Inputs | None:
    """Leave out the constant series, and those for which logarithms or a season would be tried."""
    table = np.array([batch[index].values[:, 0] for index in indices], np.float64)
    is_plain = table.max(axis=1) > table.min(axis=1)
    if (may_multiply := is_plain & choices.have_range(table)).any():
        is_plain[may_multiply] = choices.are_plainly_linear(table[may_multiply])
    given, n = batch[indices[0]], table.shape[1]
    if given.periods is None and is_plain.any():
        _, levels, _ = periods.on_grid(table[is_plain], given.clock.position)
        shares = periods.smooth_shares(levels, given.clock.position)
        is_plain[is_plain] = shares < periods.SMOOTH_SHARE
    if not is_plain.any():
        return None
    sample, units = standardised(table[is_plain], np.ones(n), given.clock, table[:0])
    regression = Regression.of(sample.part(slice(None), slice(1)), plan, n)

    padding = len(regression.rows.time) - n
    weights = np.broadcast_to(sample.weights, sample.shape)
    columns = Columns(padded(sample.values, 0, padding), padded(weights, 0, padding), sample.floor)
    grid, _, _ = periods.on_grid(sample.values, given.clock.position)
    own = Own(columns, regression.first_estimates(columns), grid.levels)
    thresholds = periods.peak_thresholds(given.clock, 1)
    of_level, of_steady = (regression.penalties(None, x, False, []) for x in (LEVEL, plan.trend))
    shared = Shared(
        regression.rows,
        of_level=regression.options(of_level, is_first=True),
        of_steady=regression.options(of_steady, is_first=False),
        penalty=np.float64(regression.levels.penalty),
        observed=grid.observed,
        span=grid.span,
        thresholds=thresholds if given.periods is None else np.full_like(thresholds, np.inf),
    )
    return Inputs(Cohort(indices[is_plain], sample, units, plan, regression), own, shared)


def _in_stacks(each: list[Inputs]) -> list[list[Inputs]]:
    """Deal the cohorts out to a few stacks of about equal size."""
    cells = np.cumsum([inputs.own.columns.values.size for inputs in each])
    stacks: list[list[Inputs]] = [[] for _ in range(-(-cells[-1] // STACK_CELLS))]
    for inputs, place in zip(each, (cells - 1) * len(stacks) // cells[-1], strict=True):
        stacks[place].append(inputs)
    return [stack for stack in stacks if stack]


def _of_stack(batch: Sequence[Given], stack: list[Inputs]) -> dict[int, Opened]:
    cohorts, owns, shareds = zip(*stack, strict=True)
    counts = [len(cohort.indices) for cohort in cohorts]

    def of_own(*leaves: Floats) -> Batched:
        return Batched(np.concatenate(leaves).T[None].copy())

    def of_shared(*leaves: Any) -> Batched:
        return Batched(np.moveaxis(np.array(leaves), 0, -1).repeat(counts, axis=-1))

    own, shared = jax.tree.map(of_own, *owns), jax.tree.map(of_shared, *shareds)
    oversampling = periods.oversampling(round(shareds[0].span))
    fits = _opening(cohorts[0].plan.spacing.longest_spike, oversampling, own, shared)
    rows, margin = shared.rows, shared.of_steady.spacing.outer
    gains, dependence = fits.best.candidates.additions[ONE], fits.best.dependence[0]
    p_values = of_best_candidate(gains, dependence, rows, margin, rows.count).values.tolist()
    # The candidates are most of a fit's memory, and are not read again.
    kept = fits.best._replace(candidates=jax.tree.map(lambda _: None, fits.best.candidates))

    found: dict[int, Opened] = {}
    members = [(cohort, k) for cohort in cohorts for k in range(len(cohort.indices))]
    for place in np.flatnonzero(fits.is_plain.values).tolist():
        cohort, column = members[place]
        index = int(cohort.indices[column])
        member = Member(batch[index], cohort, slice(column, column + 1))
        if fits.is_quiet.values[place]:
            p_value = not_rejected(p_values[place], cohort.plan.false_alarm)
            found[index] = Quiet(p_value, partial(member.unchanged, kept, place, p_value))
        else:
            found[index] = member.searched(*_taken((fits.level, fits.steady), place))
    return found


def _opening(longest_spike: int, oversampling: int, own: Own, shared: Shared) -> Fits:
    """Fit no change, and tell the series for which none would be proposed."""
    rows, columns, penalty = shared.rows, own.columns, shared.penalty
    is_inside = are_inside(len(rows.time), rows.count, shared.of_steady.spacing.outer)

    def offers_none(fit: Round) -> Batched:
        return (fit.candidates.additions[ONE] * is_inside).max() <= penalty

    deviance, _, _ = peaks(oversampling, own.levels, shared.observed, shared.span)
    is_plain = (deviance <= shared.thresholds).all() & ((columns.weights > 0).sum() == rows.count)
    level = refit(longest_spike, rows, columns, own.estimates, NO_CHANGES, shared.of_level)
    steady = refit(longest_spike, rows, columns, level.estimates, NO_CHANGES, shared.of_steady)
    is_quiet, windows = is_plain & offers_none(level), windows_up_to(len(rows.time) // 2)
    contrasts = local_contrasts(
        windows, level.estimates.filter[:, :2], level.residuals, columns.weights
    )
    for window, gains in zip(windows, contrasts, strict=True):
        is_quiet &= (gains[ONE].max() <= GENEROUS_SHARE * penalty) | (2 * window > rows.count)

    # The descent from no change, for as long as its only neighbour is itself under newer noise.
    best, moving = steady, np.flatnonzero((is_quiet & ~steady.is_settled).values)
    is_quiet &= offers_none(steady)
    while moving.size:
        again = rows, columns, best.estimates, NO_CHANGES, shared.of_steady
        refitted = refit(longest_spike, *_taken(again, moving))
        is_lower = refitted.objective.values[0] < best.objective.values[0, moving] - SETTLED
        moving = moving[is_lower]
        best = _replaced(best, moving, _taken(refitted, np.flatnonzero(is_lower)))
        is_quiet &= offers_none(best)
        moving = moving[(is_quiet & ~best.is_settled).values[moving]]
    is_quiet &= ~best.wanders[0] & ~best.is_volatile
    return Fits(is_plain, is_quiet, level, steady, best)


class Member(NamedTuple):
    """One series of a cohort."""

    given: Given
    cohort: Cohort
    column: slice

    @property
    def sample(self) -> Sample:
        return self.cohort.sample.part(slice(None), self.column)

    def searched(self, level: Round, steady: Round) -> Procedure[Decomposition]:
        plan = self.cohort.plan
        fits = self._as_fit(level, LEVEL), self._as_fit(steady, plan.trend)
        return self._restored((yield from analysed(self.sample, plan, without_change=fits)))

    def unchanged(self, rounds: Round, place: int, p_value: float) -> Decomposition:
        """The series has this `place` among the `rounds`."""
        fit = self._as_fit(_taken(rounds, place), self.cohort.plan.trend)
        noise, cleaned = noise_of(fit, None), cleaned_by(fit, None)
        return self._restored(Outcome([], p_value, noise, None, cleaned, 0))

    def _as_fit(self, one: Round, trend: Trend) -> Fit:
        regression = self.cohort.regression
        penalties = regression.penalties(None, trend, False, [])
        return Fit(one, [], regression.rows, regression.tariff, penalties)

    def _restored(self, outcome: Outcome) -> Decomposition:
        (centre, scale, _), values = self.cohort.units, np.asarray(self.given.values, np.float64)
        given = self.given._replace(values=values)
        units = Units(centre[self.column], scale[self.column], None)
        rows, used = np.arange(len(values)), np.arange(1)
        return restored_parts(given, rows, used, self.sample, units, outcome)


def _taken(tree: Any, which: int | Ints) -> Any:
    """Return one series of a batch, or a batch of some."""

    def of_leaf(leaf: Any) -> Any:
        if not isinstance(leaf, Batched):
            return leaf
        values = leaf.values.take(which, axis=-1)
        return values if isinstance(which, int) else Batched(values)

    return jax.tree.map(of_leaf, tree)


def _replaced(tree: Any, which: Ints, others: Any) -> Any:
    def of_leaf(leaf: Any, other: Any) -> Any:
        if not isinstance(leaf, Batched):
            return leaf
        values = leaf.values.copy()
        values[..., which] = other.values
        return Batched(values)

    return jax.tree.map(of_leaf, tree, others)
