"""What the methods that take any model share: preparing series, and building their Results."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Floats, Ints, segment_bounds, series_at
from jaxcpd.costs.base import Assessment, Costs
from jaxcpd.costs.families import Family, costs_of
from jaxcpd.inference.assumptions import checked
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series
from jaxcpd.inputs.weights import less_offset
from jaxcpd.messages import worded
from jaxcpd.methods.auto_noise import with_auto_noise
from jaxcpd.methods.entry import Settings, in_groups
from jaxcpd.methods.result import Result
from jaxcpd.models.anything import Anything
from jaxcpd.models.contract import Describe, Model, Problem
from jaxcpd.result.details import Details
from jaxcpd.result.findings import Remarks, located_in
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.objective import Objective

PENALTIES = ("mbic", "bic", "mdl")


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Settings):
    model: Model  # or its name
    n_changes: int | None
    min_size: int | None
    penalty: str | float | tuple[float, float] = "mbic"

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            model=as_model(self.model),
            n_changes=options.optional_integer("n_changes", self.n_changes, 0),
            min_size=options.optional_integer("min_size", self.min_size, 1),
        )

    @property
    def reads_stacks(self) -> bool:
        return isinstance(self.model, models.Mean) and self.model.noise != "auto"

    @property
    def reads_labels(self) -> bool:
        return self.model.reads_labels

    @property
    def reads_nested(self) -> bool:
        return self.model.reads_nested

    def admitted(self, series: Series) -> Series:
        model, name = self.model, type(self.model).__name__
        if series.X.weights is not None and not model.takes_weights:
            raise ValueError(
                f"The model {name} takes no weights. Mean, Trend, Linear, Binomial, Poisson and "
                "Custom do."
            )
        if series.X.offset is not None and model.offset_on is None:
            raise ValueError(
                f"The model {name} takes no offset. Mean, Trend, Quantile and the regressions do; "
                "a Custom loss can read one from a column of X."
            )
        return less_offset(series) if model.offset_on == "level" else series

    def suits_a_cpu(self, count: int, cells: int) -> bool:
        """These models' fits are loops, or Python, on any device."""
        on_host = models.Graphical, models.Quantile, models.SegmentCost
        return isinstance(self.model, on_host) or super().suits_a_cpu(count, cells)

    @property
    def lowest_penalty(self) -> str | float:
        return self.penalty[0] if isinstance(self.penalty, tuple) else self.penalty


WithModel = TypeVar("WithModel", bound=ModelSettings)


class Prepared(NamedTuple):
    series: Series
    problem: Problem
    model: Model


class Outline(NamedTuple):
    """What a Result needs of a `Problem`."""

    describe: Describe
    lag: int
    min_size: int
    remarks: Remarks


def as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and model in models.NAMED.values():
        return model()
    if isinstance(model, str) and model == "any":
        return Anything()
    other = "an object of jaxcpd.models, such as Custom(loss, init)"
    return models.NAMED[options.choice("model", model, models.NAMED, other)]()


def require_response(batch: Sequence[tuple[Any, Any]], model: Model) -> None:
    """Check that each series has a y if the model needs one, and none if it takes none."""
    name = type(model).__name__
    if model.needs_y and any(y is None for _, y in batch):
        raise ValueError(f"The model {name} needs a response. Pass it as y.")
    if model.needs_y is False and any(y is not None for _, y in batch):
        raise ValueError(
            worded("The model {} takes no y. Leave y out, or use {model=linear}.", name)
        )


def prepared(
    batch: Sequence[Series], settings: ModelSettings, placement: Placement
) -> list[Prepared]:
    model = settings.model
    require_response(batch, model)
    problems = [_limited(one, settings, placement) for one in model.prepare_all(batch, placement)]
    return [Prepared(*pair, model) for pair in zip(batch, problems, strict=True)]


def _limited(problem: Problem, settings: ModelSettings, placement: Placement) -> Problem:
    n_changes = settings.n_changes
    size = settings.min_size or problem.min_size
    most = max(len(problem.rows) // size - 1, 0)
    if n_changes is not None and n_changes > most:
        raise ValueError(
            worded(
                "{n_changes=} is impossible: {} rows with {min_size=} allow at most {}. "
                "Lower {n_changes} or {min_size}.",
                len(problem.rows),
                most,
                n_changes=n_changes,
                min_size=size,
            )
        )
    problem = problem if size == problem.min_size else replace(problem, min_size=size)
    is_named = isinstance(settings.penalty, str)
    return settings.model.calibrated(problem, placement) if is_named else problem


def checked_penalty(penalty: Any, n_changes: int | None) -> str | float:
    if isinstance(penalty, str):
        options.choice("penalty", penalty, PENALTIES, "a number")
    else:
        penalty = options.number("penalty", penalty, 0)
    if n_changes is not None and penalty != "mbic":
        raise ValueError(worded("Give either {penalty} or {n_changes}, not both."))
    return penalty


def beta_of(penalty: str | float, problem: Problem) -> float:
    """Return the penalty for a change. mdl is mbic in bits, so it gives the same changes."""
    if not isinstance(penalty, str):
        return penalty
    formula = named_beta(penalty, problem.dimension, len(problem.rows))
    return formula if problem.threshold is None else problem.threshold


def named_beta(penalty: str, dimension: Any, n: int) -> Any:
    return (dimension + 1 + (penalty != "bic")) * math.log(n) / 2


def run_with_model(
    search: Callable[[WithModel, "ProblemBatch"], list[Result]],
    batch: Sequence[Series],
    settings: WithModel,
    placement: Placement,
) -> list[Result]:
    """Prepare the series, and `search` at once all those that can share device calls."""
    model = settings.model

    def allowing_for_noise(series: Series) -> Result:
        min_size = settings.min_size or (3 if series.X.shape[1] <= 2 else 5)
        unit = replace(settings, model=models.Mean(1.0), min_size=min_size, check_assumptions=False)
        on_white = partial(run_with_model, search, settings=unit, placement=placement)
        result = with_auto_noise(lambda white: on_white([white])[0], series, placement)
        return replace(result, settings={**result.settings, "model": repr(model)})

    if isinstance(model, models.Mean) and model.noise == "auto":
        if any(X.weights is not None for X, _ in batch):
            raise ValueError(worded("{noise=auto} takes no weights. Leave {noise} out."))
        return list(map(allowing_for_noise, batch))
    cases = prepared(batch, settings, placement)
    keys = [(case.problem.family, case.problem.rows.shape[1]) for case in cases]
    if placement.accelerated and isinstance(model, models.Lasso):  # a fit would mask all their rows
        keys = [(key, index) for index, (key, _) in enumerate(keys)]
    results = in_groups(cases, keys, lambda alike: search(settings, ProblemBatch(alike, placement)))
    # Only a named penalty rests on what the model assumes of the noise.
    is_named = isinstance(settings.penalty, str) and settings.n_changes is None
    if not (is_named and settings.check_assumptions):
        return results
    warnings_due = [case.problem.warning for case in cases]
    fits_means = type(model) is models.Mean and all(
        X.weights is None and X.offset is None for X, _ in batch
    )
    return checked(results, batch, model.assumes, warnings_due, fits_means)


class ProblemBatch:
    """Series of one family, end to end. Their costs are reported times `unit`."""

    def __init__(self, cases: Sequence[Prepared], placement: Placement, unit: float = 1) -> None:
        self.cases, self.each = cases, [case.problem for case in cases]
        self.family = self.each[0].family
        self.edges = np.cumsum([0, *(len(p.rows) for p in self.each)])
        self.lags = np.array([problem.lag for problem in self.each])
        self.placement, self.unit = placement, unit

    @cached_property
    def costs(self) -> Costs:
        return self.costs_as(self.family)

    def costs_as(self, family: Family) -> Costs:
        rows, boxes = [p.rows for p in self.each], [p.box for p in self.each]
        return costs_of(family, rows, boxes, self.placement)

    def objective(self, penalty: str | float, adjusted: bool = True) -> Objective:
        """The adjustment d/2 log(m / n) is split into d/2 log m and a constant that joins beta."""
        n, adjusted = np.diff(self.edges), adjusted and penalty in ("mbic", "mdl")
        weight = adjusted * np.array([(p.threshold is None) * p.dimension / 2 for p in self.each])
        beta = np.array([beta_of(penalty, problem) for problem in self.each])
        min_size = np.minimum([problem.min_size for problem in self.each], n)
        return Objective(self.edges, min_size, beta - weight * np.log(n), weight)

    def assessed(self, points: Ints) -> tuple[Ints, Assessment]:
        """Return the segments' bounds and their exact fit, with costs in the user's units."""
        bounds = segment_bounds(self.edges, points)
        assessment = self.costs.assess(bounds, np.searchsorted(bounds, points))
        per_row = np.array([p.cost_per_row for p in self.each])
        owner = series_at(self.edges, bounds[:-1])
        costs = assessment.costs * self.unit + np.diff(bounds) * per_row[owner]
        return bounds, Assessment(costs, assessment.gains * self.unit, assessment.fits)

    def results(
        self,
        points: Ints,
        method: str,
        settings: dict[str, Any],
        approximations: tuple[str, ...],
        details: Callable[[int, slice, Floats], Details],
    ) -> list[Result]:
        """`details` gets a series' index, the slice of `points` that is its own, and its costs."""
        bounds, (costs, gains, fits) = self.assessed(points)
        if self.costs.unconverged:
            message = (
                f"{self.costs.unconverged:,} fits did not converge within their limit of steps."
            )
            approximations += (message,)
        firsts, edges = np.searchsorted(points, self.edges).tolist(), self.edges
        placement = self.placement

        # It may be called much later, so it must keep no rows or sums of the device's alive.
        def result(series: int, data: Series, model: Model, outline: Outline) -> Result:
            describe, lag, min_size, remarks = outline
            mine = slice(firsts[series], firsts[series + 1])
            segments = slice(mine.start + series, mine.stop + series + 1)
            own_bounds = bounds[segments.start : segments.stop + 1] - edges[series]
            with placement.active():
                params, columns, residuals = describe(own_bounds, fits[segments])
            if residuals is not None and lag:
                residuals = np.pad(residuals, ((lag, 0), (0, 0)), constant_values=np.nan)
            of_model, notes = {"min_size": min_size, "subject": model.subject.value}, remarks.notes
            if own_bounds[-1] < 2 * min_size:
                message = "The series is too short to split with {min_size=}."
                notes += (worded(message, min_size=min_size),)
            return Result(
                method=method,
                scores=gains[mine],
                columns=tuple(columns),
                params=params,
                costs=costs[segments],
                settings={**settings, **of_model, **remarks.settings},
                approximations=remarks.approximations + approximations,
                notes=notes,
                details=details(series, mine, costs[segments]),
                **located_in(data, own_bounds[1:-1] + lag, residuals, model),
            )

        own_points = points - (edges[:-1] - self.lags).repeat(np.diff(firsts))
        return [
            Result._deferred(
                partial(result, k, data, model, Outline(x.describe, x.lag, x.min_size, x.remarks)),
                change_points=own_points[firsts[k] : firsts[k + 1]],
                shape=data.X.shape,
                p_value=None,
            )
            for k, (data, x, model) in enumerate(self.cases)
        ]
