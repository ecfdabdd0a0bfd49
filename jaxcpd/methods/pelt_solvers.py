"""The ways in which `pelt` finds a partition: exactly, by SeGD, or from a coarse grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.methods.problems import Case, Group
from jaxcpd.models.contract import costs_of
from jaxcpd.models.costs.closed_form import MomentCosts
from jaxcpd.models.costs.fitted_loss import LossCosts
from jaxcpd.models.predictors import LinearLoss
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.search import counts
from jaxcpd.search.moment_partition import MomentSweeper
from jaxcpd.search.objective import Objective
from jaxcpd.search.partition import RowSweeper
from jaxcpd.search.polish import even_rows, lasting_starts, polish
from jaxcpd.search.segd_partition import SegdSweeper
from jaxcpd.solvers.segd_options import SeGD

LENIENCE = 0.7
MOST_EXACT_REGRESSORS = 20
MOST_EXACT_WORK = 2e7  # rows times regressors cubed: a second or two
MOST_GRID_PARTS = 200
MOST_REMEMBERED_ROWS = 1500


@dataclass(frozen=True)
class Solver:
    name: str
    approximations: tuple[str, ...]
    solve: Callable[[Objective, int | None], Ints]  # with a number of changes, or by the penalty


def usual_solvers(group: Group) -> list[str]:
    """Return the solver that "auto" stands for, for each series."""
    costs, lengths, loss = group.costs, np.diff(group.edges).tolist(), group.problems[0].loss
    if isinstance(costs, LossCosts):
        return ["segd"] * len(lengths)
    # An exact cost is cubic in the regressors, and a step of SeGD quadratic.
    if loss and loss.has_rank_one() and loss.size > MOST_EXACT_REGRESSORS:
        return ["segd" if n * loss.size**3 > MOST_EXACT_WORK else "exact" for n in lengths]
    return ["grid" if n > costs.affordable_rows() else "exact" for n in lengths]


def solver_for(group: Group, asked: Any, prune: bool, repeated: bool, advance: Advance) -> Solver:
    """`repeated` says whether there will be many sweeps, which may then share their fits."""
    costs = group.costs
    asked = usual_solvers(group)[0] if asked == "auto" else asked
    if asked == "exact":
        return _exact(group, prune and costs.prunable, repeated, advance)
    if asked == "grid":
        return _grid(group, advance)
    return _sequential(group, SeGD() if asked == "segd" else asked, advance)


def with_bounds(case: Case, how: Any) -> Case:
    """Put SeGD's bounds on the model, so that the exact fits keep them too."""
    if not isinstance(how, SeGD) or (how.lower is None and how.upper is None):
        return case
    scale, box = case.problem.scale_bound, case.problem.box
    if scale is None or box is None:
        raise ValueError("SeGD's bounds need the binomial or poisson model, or a Custom loss.")
    lower = np.maximum(box[1], scale(how.lower, -np.inf))
    upper = np.minimum(box[2], scale(how.upper, np.inf))
    if (lower > upper).any():
        raise ValueError("SeGD's lower is above upper for some parameter. Correct the bounds.")
    box = np.stack([box[0].clip(lower, upper), lower, upper])
    return replace(case, problem=replace(case.problem, box=box))


def _exact(group: Group, prune: bool, repeated: bool, advance: Advance) -> Solver:
    costs, rows = group.costs, int(group.edges[-1])
    sweeper: Any
    if isinstance(costs, MomentCosts):
        sweeper = MomentSweeper(costs.cost, costs.rows, group.edges, prune, advance)
        counted = counts.by_penalty
    else:
        cost = costs.remembered if repeated and rows <= MOST_REMEMBERED_ROWS else costs
        sweeper = RowSweeper(cost, np.arange(rows), prune, advance, costs.capped)
        counted = counts.by_penalty if prune else counts.by_layers

    def solve(objective: Objective, count: int | None) -> Ints:
        if count is not None:
            return counted(sweeper, objective, count)
        return sweeper(objective, None).change_points(group.edges)

    return Solver("exact", (), solve)


def _grid(group: Group, advance: Advance) -> Solver:
    parts = int(min(MOST_GRID_PARTS, max(8, group.costs.affordable_rows() / 4)))

    def solve(objective: Objective, count: int | None) -> Ints:
        return _polished(
            group, objective, count, even_rows(group.edges, parts), group.costs.prunable, advance
        )

    said = f"Changes were first sought on a grid of {parts} parts, then moved with exact fits."
    return Solver("grid", (said,), solve)


def _sequential(group: Group, how: SeGD, advance: Advance) -> Solver:
    losses = group.costs
    if not isinstance(losses, LossCosts):
        if group.problems[0].loss is None:
            raise ValueError('This model has no loss per row for SeGD. Use solver="exact".')
        losses = costs_of(group.problems, group.problems[0].loss)
    assert isinstance(losses, LossCosts)
    sweeper = SegdSweeper(
        losses.loss, how, losses.columns, group.edges, losses.fit, losses.boxes, advance
    )

    # Implicit steps follow a GLM closely. Elsewhere the polish needs more rows to choose from.
    dependable = isinstance(group.problems[0].family, LinearLoss) and sweeper.how.step == "implicit"

    def solve(objective: Objective, count: int | None) -> Ints:
        if count is None and not how.polish:
            return sweeper(objective, None).change_points(group.edges)
        proposals = [] if dependable else [sweeper.firsts]
        for share in (LENIENCE,) if count is None else (1, 0.2):
            sweep = sweeper(_cheaper(objective, share), None)
            proposals.append(sweep.change_points(group.edges))
            proposals += [] if dependable else [lasting_starts(sweep, objective)]
        return _polished(group, objective, count, np.concatenate(proposals), prune=True)

    said = "SeGD approximates the costs during the search, so the partition may not be the optimum."
    shown = repr(sweeper.how).replace("step='implicit', ", "").replace("step='implicit'", "")
    return Solver("segd" if shown == "SeGD()" else shown, (said,), solve)


def _polished(
    group: Group,
    objective: Objective,
    count: int | None,
    proposals: Ints,
    prune: bool,
    advance: Advance = unreported,
) -> Ints:
    def select(objective: Objective, rows: Ints) -> Ints:
        sweeper = RowSweeper(group.costs.remembered, rows, prune, advance)
        if count is not None:
            return counts.by_layers(sweeper, objective, count)
        return sweeper(objective, None).change_points(group.edges)

    nearby = partial(group.costs.nearby, objective)
    if count is not None:  # equal parts, so that some partition has the count
        proposals = np.append(proposals, even_rows(group.edges, count + 1))
        return polish(partial(select, objective), nearby, proposals)
    # A weak change may pay its full price only once it has been moved to its best row.
    points = polish(partial(select, _cheaper(objective, LENIENCE)), nearby, proposals)
    return polish(partial(select, objective), nearby, points)


def _cheaper(objective: Objective, share: float) -> Objective:
    return replace(objective, beta=share * objective.beta, weight=share * objective.weight)
