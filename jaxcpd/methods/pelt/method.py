"""`pelt`: the best partition for any model, by dynamic programming."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxcpd.arrays import Data, Floats, Ints
from jaxcpd.hints import Missing, ModelName, PenaltyName
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series
from jaxcpd.methods.entry import run_one
from jaxcpd.methods.pelt.counts import penalty_path
from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.methods.pelt.solvers import Solver, default_solvers, solver_for, with_bounds
from jaxcpd.methods.problems import (
    ModelSettings,
    ProblemBatch,
    as_model,
    beta_of,
    checked_penalty,
    run_with_model,
)
from jaxcpd.methods.result import Result
from jaxcpd.models.contract import Model
from jaxcpd.models.custom import Custom
from jaxcpd.result.details import PeltDetails
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar

FEWEST_LOCKSTEP_SERIES = 16  # a step of an accelerator takes as long as about so many of a CPU
MOST_LOCKSTEP_CELLS = 1 << 14  # in one series; beyond them a CPU's pruning gains more


def pelt(
    X: Data,
    y: Data | None = None,
    *,
    model: ModelName | Model = "mean",
    penalty: PenaltyName | float | tuple[float, float] = "mbic",
    n_changes: int | None = None,
    min_size: int | None = None,
    solver: Literal["auto", "exact", "segd", "grid"] | SeGD = "auto",
    prune: bool = True,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    missing: Missing = "error",
    progress: bool | None = None,
) -> Result:
    """Find the partition that minimises the segments' costs plus a penalty for each change.

        F(t) = min over s of  F(s) + cost(s, t) + adjustment(t - s) + beta

    From Killick, Fearnhead and Eckley, "Optimal detection of changepoints with a linear
    computational cost", and Li and Zhang, "fastcpd: Fast Change Point Detection in R".

    Args:
        X: Rows are time.
        y: The response of a regression model.
        model: A name, or an object of `jaxcpd.models`.
        penalty: "mbic", "bic", "mdl", or beta on the scale of the negative log-likelihood. A pair
            (low, high) finds every partition that is best for some beta between them, as
            `details.path`, and returns the one that is best for the widest ratio of betas.
        n_changes: Find the partition of least cost with exactly so many changes instead.
        min_size: The fewest rows in a segment; by default the model's choice.
        solver: "exact"; "segd" or a `SeGD`; or "grid", a coarse partition and then local moves.
            "auto" takes SeGD for models fitted by iteration on a loss and for long regressions on
            20 columns or more, the grid for long series with a lasso or graphical model, and
            otherwise the exact optimum.
        prune: Whether the exact solver drops beaten candidates. The answer is the same.
        weights: For each row, a binomial's trials, or in general how many rows it stands for.
        offset: For each row, a known part of the level or of a GLM's linear predictor, such as the
            logarithm of an exposure.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A `Result`. `details.exact` says whether the partition is certain to be the optimum.

    >>> import jaxcpd as cpd
    >>> X, y, true = cpd.simulate.linear(n=300, p=3, changes=[100, 220], seed=1)
    >>> pelt(X, y, model="linear").change_points
    array([101, 220])
    """
    settings = PeltSettings(
        model=as_model(model),
        penalty=penalty,
        n_changes=n_changes,
        min_size=min_size,
        solver=solver,
        prune=prune,
        missing=missing,
        progress=progress,
    )
    return run_one(run, X, y, settings, place(X).on_one_device(), weights, offset)


@dataclass(frozen=True, kw_only=True)
class PeltSettings(ModelSettings):
    solver: str | SeGD = "auto"
    prune: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.solver, SeGD):
            names = "auto", "exact", "segd", "grid"
            options.choice("solver", self.solver, names, "a jaxcpd.SeGD")
        check = _checked_range if np.ndim(self.penalty) == 1 else checked_penalty
        penalty = check(self.penalty, self.n_changes)
        vars(self).update(penalty=penalty, prune=options.flag("prune", self.prune))

    def idle(self) -> dict[str, str]:
        is_exact = self.solver in ("auto", "exact")
        return {} if is_exact else {"prune": "without {solver=exact}"}

    def suits_a_cpu(self, count: int, cells: int) -> bool:
        """The recursion takes a step for each row, so only many short series fill a device."""
        is_long = cells > count * MOST_LOCKSTEP_CELLS
        return count < FEWEST_LOCKSTEP_SERIES or is_long or super().suits_a_cpu(count, cells)


def run(batch: Sequence[Series], settings: PeltSettings, placement: Placement) -> list[Result]:
    if isinstance(model := settings.model, Custom) and isinstance(segd := settings.solver, SeGD):
        settings = replace(settings, model=model.within(segd.lower, segd.upper))
    return run_with_model(_partitions, batch, settings, placement)


def _partitions(settings: PeltSettings, problems: ProblemBatch) -> list[Result]:
    if isinstance(settings.solver, SeGD):
        bounded = [with_bounds(case, settings.solver) for case in problems.cases]
        problems = ProblemBatch(bounded, problems.placement)
    penalty, count = settings.lowest_penalty, settings.n_changes
    span = settings.penalty if isinstance(settings.penalty, tuple) else None
    mixed = settings.solver == "auto" and len(set(default_solvers(problems))) > 1
    if mixed or (span and len(problems.cases) > 1):
        apart = (ProblemBatch([case], problems.placement) for case in problems.cases)
        return [_partitions(settings, one)[0] for one in apart]
    objective = problems.objective(penalty if count is None else "bic")
    with progress_bar("pelt", settings.progress) as advance:
        repeated = bool(span or count)
        solver = solver_for(problems, objective, settings.solver, settings.prune, repeated, advance)
        path = _path(problems, solver, *span) if span else ()
        step = max(path, key=lambda s: s["penalty"][1] / (s["penalty"][0] + 1e-300), default=None)
        if step is not None:
            points = step["change_points"] - problems.each[0].lag
        elif count == 0 or (np.diff(problems.edges) < 2 * objective.min_size).all():
            points = np.empty(0, np.int64)
        else:
            points = solver.solve(objective, count)

    bounds = objective.bounds(points)
    lengths = np.diff(problems.edges)[objective.series_at(bounds[:-1])]
    log_shares = np.log(np.diff(bounds) / lengths)

    betas = [0.0 if count is not None else beta_of(penalty, x) for x in problems.each]
    dimensions, unit = [x.dimension for x in problems.each], math.log(2) if penalty == "mdl" else 1

    def details(series: int, mine: slice, costs: Floats) -> PeltDetails:
        beta = betas[series] if step is None else float(np.mean(step["penalty"]))
        shares = log_shares[mine.start + series :][: len(costs)]
        value = costs.sum() + objective.weight[series] * shares.sum() + beta * (len(costs) - 1)
        dimension = float(dimensions[series])
        return PeltDetails(float(value / unit), beta / unit, dimension, is_exact, path)

    asked = {"penalty": settings.penalty} if count is None else {"n_changes": count}
    recorded = {"model": repr(settings.model), **asked, "solver": solver.name}
    results = problems.results(points, "pelt", recorded, solver.approximations, details)
    is_exact = not solver.approximations and not problems.costs.unconverged  # the final fits too
    return results


def _checked_range(penalty: Any, n_changes: int | None) -> tuple[float, float]:
    low, high = options.vector("penalty", penalty, 2, "end of the range").tolist()
    checked_penalty(low, n_changes)
    if low >= high:
        raise ValueError(f"penalty as a range must be (low, high); got {penalty!r}.")
    return low, high


def _path(
    problems: ProblemBatch, solver: Solver, low: float, high: float
) -> tuple[dict[str, Any], ...]:
    def solve(beta: float) -> tuple[Ints, float]:
        points = solver.solve(problems.objective(beta), None)
        return points, float(problems.assessed(points)[1].costs.sum())

    lag, steps = problems.each[0].lag, penalty_path(solve, low, high)
    return tuple(
        {"penalty": np.array([start, end]), "change_points": points + lag, "cost": cost}
        for start, end, points, cost in steps
    )
