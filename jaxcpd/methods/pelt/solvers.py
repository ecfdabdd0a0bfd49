"""The ways in which `pelt` finds a partition: exactly, by SeGD, or from a coarse grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.costs.families import row_loss
from jaxcpd.costs.loss import LossCosts
from jaxcpd.costs.means import MeanCosts
from jaxcpd.costs.moments import MomentCosts
from jaxcpd.messages import worded
from jaxcpd.methods.pelt import both_ends, counts, huge_steps, lockstep
from jaxcpd.methods.pelt.exact_sweeper import MomentSweeper
from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.methods.pelt.segd.sweeper import SegdSweeper
from jaxcpd.methods.problems import Prepared, ProblemBatch
from jaxcpd.models.contract import Bounded
from jaxcpd.models.custom import Custom
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.search.objective import Objective, Sweeper
from jaxcpd.search.partition import RowSweeper, SegmentCosts
from jaxcpd.search.polish import even_rows, lasting_starts, polish
from jaxcpd.solvers.linear_losses import LinearLoss
from jaxcpd.stats.moments import LeastSquares

LENIENCE = 0.7  # of the penalty, for proposals; tuned on benchmarks/pelt_accuracy.py
MOST_EXACT_REGRESSORS = 20
MOST_EXACT_WORK = 2e7  # rows times regressors cubed: a second or two
MOST_HOST_WORK = 2e7  # rows squared times moments: as long as it takes to trace the kernel
MOST_GRID_PARTS = 200
MOST_REMEMBERED_ROWS = 1500


@dataclass(frozen=True)
class Solver:
    name: str
    approximations: tuple[str, ...]
    solve: Callable[[Objective, int | None], Ints]  # with a number of changes, or by the penalty


def default_solvers(problems: ProblemBatch) -> list[str]:
    """Return the solver that "auto" stands for, for each series."""
    costs, lengths = problems.costs, np.diff(problems.edges).tolist()
    loss = row_loss(problems.family, problems.each[0].rows.shape[1])
    if isinstance(costs, LossCosts):
        return ["segd"] * len(lengths)
    # An exact cost is cubic in the regressors, and a step of SeGD quadratic.
    if loss and loss.has_rank_one() and loss.size > MOST_EXACT_REGRESSORS:
        return ["segd" if n * loss.size**3 > MOST_EXACT_WORK else "exact" for n in lengths]
    return ["grid" if n > costs.affordable_rows() else "exact" for n in lengths]


def solver_for(
    problems: ProblemBatch,
    objective: Objective,
    asked: str | SeGD,
    prune: bool,
    repeated: bool,
    advance: Advance,
) -> Solver:
    """`repeated` says whether there will be many sweeps, which may then share their fits."""
    costs = problems.costs
    asked = default_solvers(problems)[0] if asked == "auto" else asked
    if asked == "exact" and prune and not repeated and isinstance(costs, MeanCosts):
        rows, columns = costs.rows.shape
        is_long_column = len(problems.each) == columns == 1 and rows >= both_ends.FEWEST_ROWS
        if is_long_column and not _has_huge_step(problems):
            return _exact_on_two_cores(problems, costs, advance)
    has_jumps = asked == "exact" and not repeated and _has_huge_step(problems)
    if has_jumps and (solver := _exact_between_jumps(problems, objective, prune, advance)):
        return solver
    if asked == "exact":
        return _exact(problems, prune and costs.prunable, repeated, advance)
    if asked == "grid":
        return _grid(problems, advance)
    return _sequential(problems, asked if isinstance(asked, SeGD) else SeGD(), advance)


def with_bounds(case: Prepared, segd: SeGD) -> Prepared:
    """Put SeGD's bounds on the model, so that the exact fits keep them too."""
    if segd.lower is None and segd.upper is None:
        return case
    series, model, box = case.series, case.model, case.problem.box
    if isinstance(model, Custom):  # it has them already
        return case
    if not isinstance(model, Bounded) or box is None:
        raise ValueError("SeGD's bounds need the binomial or poisson model, or a Custom loss.")
    lower = np.maximum(box[1], model.bound_on_theta(series, segd.lower, -np.inf))
    upper = np.minimum(box[2], model.bound_on_theta(series, segd.upper, np.inf))
    if (lower > upper).any():
        raise ValueError("SeGD's lower is above upper for some parameter. Correct the bounds.")
    box = np.stack([box[0].clip(lower, upper), lower, upper])
    return case._replace(problem=replace(case.problem, box=box))


def _exact(problems: ProblemBatch, prune: bool, repeated: bool, advance: Advance) -> Solver:
    costs, rows = problems.costs, int(problems.edges[-1])
    sweeper: Sweeper
    is_short = np.diff(problems.edges).max() <= lockstep.MOST_ROWS
    is_huge = _has_huge_step(problems)
    # The lock step keeps each start's moments about its own row, so no step outside can round them.
    if isinstance(costs, MomentCosts) and is_short and (problems.placement.accelerated or is_huge):
        sweeper = lockstep.LockstepSweeper(costs, problems.edges, advance)
        counted = counts.by_layers
    elif not repeated and (on_host := _sooner_on_host(problems)):
        sweeper, counted = RowSweeper(on_host, np.arange(rows), prune, advance), counts.by_penalty
    elif isinstance(costs, MomentCosts):
        sweeper = MomentSweeper(costs, problems.edges, prune, advance)
        counted = counts.by_penalty
    else:
        cost = costs.remembered if repeated and rows <= MOST_REMEMBERED_ROWS else costs
        sweeper = RowSweeper(
            cost, np.arange(rows), prune, advance, costs.capped, problems.placement.accelerated
        )
        counted = counts.by_penalty if prune else counts.by_layers

    def solve(objective: Objective, count: int | None) -> Ints:
        if count is not None:
            return counted(sweeper, objective, count, problems.placement.memory)
        return sweeper(objective, None).change_points(problems.edges)

    return Solver("exact", (huge_steps.ROUNDED,) * (is_huge and not is_short), solve)


def _has_huge_step(problems: ProblemBatch) -> bool:
    """Whether a mean's range leaves no digits for the costs. A regression raises its noise."""
    if problems.family != LeastSquares(0) or problems.placement.accelerated:
        return False
    return any(np.ptp(problem.rows) > huge_steps.LARGEST_RANGE for problem in problems.each)


def _exact_between_jumps(
    problems: ProblemBatch, objective: Objective, prune: bool, advance: Advance
) -> Solver | None:
    costs = problems.costs
    assert isinstance(costs, MomentCosts)
    if (jumps := huge_steps.certain_changes(costs.rows, objective)) is None:
        return None

    def solve(objective: Objective, count: int | None) -> Ints:
        pieces = huge_steps.cut_at(objective, jumps)
        sweep = MomentSweeper(costs, pieces.edges, prune, advance)(pieces, None)
        return np.union1d(jumps, sweep.change_points(pieces.edges))

    return Solver("exact", (), solve)


def _exact_on_two_cores(problems: ProblemBatch, costs: MeanCosts, advance: Advance) -> Solver:
    def solve(objective: Objective, count: int | None) -> Ints:
        if (points := both_ends.from_both_ends(costs, objective, advance)) is not None:
            return points
        return _exact(problems, True, False, unreported).solve(objective, count)

    return Solver("exact", (), solve)


def _sooner_on_host(problems: ProblemBatch) -> SegmentCosts | None:
    """Where a kernel would be compiled for one sweep of short series, NumPy is done sooner."""
    costs, longest = problems.costs, int(np.diff(problems.edges).max())
    if not (problems.placement.one_off and isinstance(costs, MeanCosts)):
        return None
    work = len(problems.each) * longest**2 * costs.width
    return costs.on_host() if work <= MOST_HOST_WORK else None


def _grid(problems: ProblemBatch, advance: Advance) -> Solver:
    parts = int(min(MOST_GRID_PARTS, max(8, problems.costs.affordable_rows() / 4)))

    def solve(objective: Objective, count: int | None) -> Ints:
        rows = even_rows(problems.edges, parts)
        return _polished(problems, objective, count, rows, problems.costs.prunable, advance)

    message = f"Changes were first sought on a grid of {parts} parts, then moved with exact fits."
    return Solver("grid", (message,), solve)


def _sequential(problems: ProblemBatch, segd: SeGD, advance: Advance) -> Solver:
    if (loss := row_loss(problems.family, problems.each[0].rows.shape[1])) is None:
        raise ValueError(worded("This model has no loss per row for SeGD. Use {solver=exact}."))
    losses = problems.costs if loss is problems.family else problems.costs_as(loss)
    assert isinstance(losses, LossCosts)
    sweeper = SegdSweeper(losses, segd, advance)

    # Implicit steps follow a GLM closely. Elsewhere the polish needs more rows to choose from.
    dependable = isinstance(problems.family, LinearLoss) and sweeper.segd.step == "implicit"

    def solve(objective: Objective, count: int | None) -> Ints:
        if count is None and not segd.polish:
            return sweeper(objective, None).change_points(problems.edges)
        proposals = [] if dependable else [sweeper.firsts]
        for share in (LENIENCE,) if count is None else (1, 0.2):
            sweep = sweeper(_cheaper(objective, share), None)
            proposals.append(sweep.change_points(problems.edges))
            proposals += [] if dependable else [lasting_starts(sweep, objective)]
        return _polished(problems, objective, count, np.concatenate(proposals), prune=True)

    message = (
        "SeGD approximates the costs during the search, so the partition may not be the optimum."
    )
    shown = repr(sweeper.segd).replace("step='implicit', ", "").replace("step='implicit'", "")
    return Solver("segd" if shown == "SeGD()" else shown, (message,), solve)


def _polished(
    problems: ProblemBatch,
    objective: Objective,
    count: int | None,
    proposals: Ints,
    prune: bool,
    advance: Advance = unreported,
) -> Ints:
    def select(objective: Objective, rows: Ints) -> Ints:
        wide = problems.placement.accelerated
        sweeper = RowSweeper(problems.costs.remembered, rows, prune, advance, wide=wide)
        if count is not None:
            return counts.by_layers(sweeper, objective, count, problems.placement.memory)
        return sweeper(objective, None).change_points(problems.edges)

    nearby = partial(problems.costs.nearby, objective)
    if count is not None:  # equal parts, so that some partition has the count
        proposals = np.append(proposals, even_rows(problems.edges, count + 1))
        return polish(partial(select, objective), nearby, proposals)
    # A weak change may pay its full penalty only once it has been moved to its best row.
    points = polish(partial(select, _cheaper(objective, LENIENCE)), nearby, proposals)
    return polish(partial(select, objective), nearby, points)


def _cheaper(objective: Objective, share: float) -> Objective:
    return replace(objective, beta=share * objective.beta, weight=share * objective.weight)
