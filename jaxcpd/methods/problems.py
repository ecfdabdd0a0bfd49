"""What the methods that take any model share: preparing series, and building their Results."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Ints, segment_bounds, series_at
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.methods.door import in_groups
from jaxcpd.models.contract import Model, Problem, costs_of, edges_of
from jaxcpd.models.costs.base import Assessment, Costs
from jaxcpd.result.core import Result, located_in
from jaxcpd.search.objective import Objective

PENALTIES = ("mbic", "bic", "mdl")


@dataclass(frozen=True)
class Case:
    """One series, as given and as prepared."""

    X: Table
    y: Table | None
    problem: Problem
    model: Model | None = None


def as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and model in models.NAMED.values():
        return model()
    other = "an object of jaxcpd.models, such as Custom(loss, init)"
    return models.NAMED[options.choice("model", model, models.NAMED, other)]()


def prepared(
    model: Model,
    X: Table,
    y: Table | None,
    min_size: int | None,
    n_changes: int | None,
    penalty: str | float = 0.0,
) -> Case:
    name = type(model).__name__
    if y is None and model.needs_y:
        raise ValueError(f"The model {name} needs a response. Pass it as y.")
    if y is not None and model.needs_y is False:
        raise ValueError(f'The model {name} takes no y. Leave y out, or use model="linear".')
    problem = model.prepare(X, y)
    size = problem.min_size if min_size is None else options.integer("min_size", min_size, 1)
    most = max(len(problem.rows) // size - 1, 0)
    if n_changes is not None and n_changes > most:
        raise ValueError(
            f"n_changes={n_changes} is impossible: {len(problem.rows)} rows with min_size={size} "
            f"allow at most {most}. Lower n_changes or min_size."
        )
    problem = replace(problem, min_size=size)
    if problem.calibrated and isinstance(penalty, str):
        problem = problem.calibrated(problem)
    return Case(X, y, problem, model)


def checked_penalty(penalty: Any, n_changes: int | None) -> str | float:
    if isinstance(penalty, str):
        options.choice("penalty", penalty, PENALTIES, "a number")
    else:
        penalty = options.number("penalty", penalty, 0)
    if n_changes is not None and penalty != "mbic":
        raise ValueError("Give either penalty or n_changes, not both.")
    return penalty


def beta_of(penalty: str | float, problem: Problem) -> float:
    """Return the price of a change. mdl is mbic in bits, so it gives the same changes."""
    if not isinstance(penalty, str):
        return penalty
    usual = (problem.dimension + 1 + (penalty != "bic")) * math.log(len(problem.rows)) / 2
    return usual if problem.threshold is None else problem.threshold


def by_family(cases: Sequence[Case], run: Callable[["Group"], list[Result]]) -> list[Result]:
    """Run once for each set of series that can share device calls; keep the results in order."""
    return in_groups(
        cases,
        lambda case: (case.problem.family, case.problem.rows.shape[1]),
        lambda alike: run(Group(alike)),
    )


class Group:
    """Series of one family, end to end."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases, self.problems = cases, [case.problem for case in cases]
        self.edges = edges_of(self.problems)

    @cached_property
    def costs(self) -> Costs:
        return costs_of(self.problems)

    def objective(self, penalty: str | float, adjusted: bool = True) -> Objective:
        """The adjustment d/2 log(m / n) is split into d/2 log m and a constant that joins beta."""
        n, adjusted = np.diff(self.edges), adjusted and penalty in ("mbic", "mdl")
        weight = adjusted * np.array(
            [(p.threshold is None) * p.dimension / 2 for p in self.problems]
        )
        beta = np.array([beta_of(penalty, problem) for problem in self.problems])
        min_size = np.minimum([problem.min_size for problem in self.problems], n)
        return Objective(self.edges, min_size, beta - weight * np.log(n), weight)

    def assessed(self, points: Ints) -> tuple[Ints, Assessment]:
        """Return the segments' bounds and their exact fit, with costs in the user's units."""
        bounds = segment_bounds(self.edges, points)
        assessment = self.costs.assess(bounds, np.searchsorted(bounds, points))
        per_row, unit = np.array([(p.cost_per_row, p.cost_unit) for p in self.problems]).T
        owner, changed = series_at(self.edges, bounds[:-1]), series_at(self.edges, points)
        costs = assessment.costs * unit[owner] + np.diff(bounds) * per_row[owner]
        return bounds, Assessment(costs, assessment.gains * unit[changed], assessment.fits)

    def results(
        self,
        points: Ints,
        method: str,
        settings: dict[str, Any],
        approximations: tuple[str, ...],
        details: Callable[[int, slice, Any], Any],
    ) -> list[Result]:
        """`details` gets a series' index, the slice of `points` that is its own, and its costs."""
        bounds, (costs, gains, fits) = self.assessed(points)
        if self.costs.unconverged:
            approximations += (
                f"{self.costs.unconverged:,} fits did not converge within their limit of steps.",
            )
        firsts = np.searchsorted(points, self.edges).tolist()

        def result(series: int, case: Case) -> Result:
            problem, mine = case.problem, slice(firsts[series], firsts[series + 1])
            segments = slice(mine.start + series, mine.stop + series + 1)
            own_bounds = bounds[segments.start : segments.stop + 1] - self.edges[series]
            params, columns, residuals = problem.describe(
                own_bounds, None if fits is None else fits[segments]
            )
            if residuals is not None and problem.lag:
                residuals = np.vstack(
                    [np.full((problem.lag, residuals.shape[1]), np.nan), residuals]
                )
            too_short = f"The series is too short to split with min_size={problem.min_size}."
            return Result(
                method=method,
                scores=gains[mine],
                columns=tuple(columns),
                params=params,
                costs=costs[segments],
                settings=settings | {"min_size": problem.min_size, **problem.chosen},
                approximations=problem.approximations + approximations,
                notes=problem.notes + (too_short,) * (len(problem.rows) < 2 * problem.min_size),
                details=details(series, mine, costs[segments]),
                **located_in(case.X, own_bounds[1:-1] + problem.lag, residuals, case.y, case.model),
            )

        return [result(series, case) for series, case in enumerate(self.cases)]
