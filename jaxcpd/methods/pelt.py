"""`pelt`: the best partition for any model, by dynamic programming."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.methods.assumptions import checked
from jaxcpd.methods.auto_noise import allowing_auto_noise
from jaxcpd.methods.door import enter
from jaxcpd.methods.pelt_solvers import Solver, solver_for, usual_solvers, with_bounds
from jaxcpd.methods.problems import Group, as_model, beta_of, by_family, checked_penalty, prepared
from jaxcpd.result.core import Result
from jaxcpd.result.details import PeltDetails
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.search.counts import penalty_path
from jaxcpd.solvers.segd_options import SeGD


def pelt(
    X: Any,
    y: Any = None,
    *,
    model: Any = "mean",
    penalty: str | float | tuple[float, float] = "mbic",
    n_changes: int | None = None,
    min_size: int | None = None,
    solver: str | SeGD = "auto",
    prune: bool = True,
    missing: str = "error",
    progress: bool | None = None,
) -> Result:
    """Find the partition that minimises the segments' costs plus a price for each change.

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
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    >>> import jaxcpd as cpd
    >>> X, y, true = cpd.simulate.linear(n=300, p=3, changes=[100, 220], seed=1)
    >>> pelt(X, y, model="linear").change_points
    array([101, 220])
    """
    return enter(pelt_together, **locals())


@allowing_auto_noise
def pelt_together(
    Xs: Sequence[Table],
    ys: Sequence[Table | None],
    *,
    model: Any,
    penalty: Any,
    n_changes: int | None,
    min_size: int | None,
    solver: Any,
    prune: bool,
    progress: bool | None,
) -> list[Result]:
    """Run on several series, which share device calls."""
    model, prune = as_model(model), options.flag("prune", prune)
    if not isinstance(solver, SeGD):
        options.choice("solver", solver, ["auto", "exact", "segd", "grid"], "a jaxcpd.SeGD")
    span = _checked_range(penalty, n_changes) if np.ndim(penalty) == 1 else None
    penalty = span[0] if span else checked_penalty(penalty, n_changes)
    count = options.optional_integer("n_changes", n_changes, 0)
    pairs = zip(Xs, ys, strict=True)
    cases = [with_bounds(prepared(model, X, y, min_size, count, penalty), solver) for X, y in pairs]
    asked = {"penalty": span or penalty} if count is None else {"n_changes": count}

    def run(group: Group) -> list[Result]:
        if solver == "auto" and len(set(usual_solvers(group))) > 1:
            return [run(Group([case]))[0] for case in group.cases]
        objective = group.objective(penalty if count is None else "bic")
        with progress_bar("pelt", options.optional_flag("progress", progress)) as advance:
            chosen = solver_for(group, solver, prune, bool(span or count), advance)
            path = _path(group, chosen, *span) if span else ()
            step = max(
                path, key=lambda s: s["penalty"][1] / (s["penalty"][0] + 1e-300), default=None
            )
            if step is not None:
                points = step["change_points"] - group.problems[0].lag
            elif count == 0 or (np.diff(group.edges) < 2 * objective.min_size).all():
                points = np.empty(0, np.int64)
            else:
                points = chosen.solve(objective, count)

        def details(series: int, mine: slice, costs: Floats) -> PeltDetails:
            d, (first, last) = group.problems[series].dimension, group.edges[series : series + 2]
            beta = 0.0 if count is not None else beta_of(penalty, group.problems[series])
            beta = beta if step is None else float(np.mean(step["penalty"]))
            shares = np.diff(points[mine], prepend=first, append=last) / (last - first)
            value = (
                costs.sum()
                + objective.weight[series] * np.log(shares).sum()
                + beta * (len(costs) - 1)
            )
            unit = math.log(2) if penalty == "mdl" else 1
            exact = not chosen.approximations and not group.costs.unconverged
            return PeltDetails(float(value / unit), beta / unit, float(d), exact, path)

        settings = {"model": repr(model), **asked, "solver": chosen.name}
        return group.results(points, "pelt", settings, chosen.approximations, details)

    results = [by_family([case], run)[0] for case in cases] if span else by_family(cases, run)
    return (
        checked(results)
        if model.assumes_white_noise and isinstance(asked.get("penalty"), str)
        else results
    )


def _checked_range(penalty: Any, n_changes: int | None) -> tuple[float, float]:
    low, high = options.vector("penalty", penalty, 2, "end of the range").tolist()
    checked_penalty(low, n_changes)
    if low >= high:
        raise ValueError(f"penalty as a range must be (low, high); got {penalty!r}.")
    return low, high


def _path(group: Group, solver: Solver, low: float, high: float) -> tuple[dict[str, Any], ...]:
    def solve(beta: float) -> tuple[Ints, float]:
        points = solver.solve(group.objective(beta), None)
        return points, float(group.assessed(points)[1].costs.sum())

    return tuple(
        {
            "penalty": np.array([start, end]),
            "change_points": points + group.problems[0].lag,
            "cost": cost,
        }
        for start, end, points, cost in penalty_path(solve, low, high)
    )
