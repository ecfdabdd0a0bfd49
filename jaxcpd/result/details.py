"""Each method's own evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.result.frozen import Frozen

POSITIONS = ("intervals", "estimate", "preliminary", "spans", "left_out")
MANY_COLUMNS, MANY_ROWS = 8, 10_000


class Details(Frozen):
    """Base of the typed `Result.details`. A subclass's name is part of the JSON format."""

    def per_change(self) -> dict[str, Any]:
        """Return the columns that this evidence adds to `Result.to_frame()`."""
        return {}

    def among(self, rows: Ints) -> "Details":
        """Return the evidence with each position i replaced by rows[i]."""
        names = [name for name in POSITIONS if getattr(self, name, None) is not None]
        moved = {name: rows[getattr(self, name)] for name in names}
        return replace(self, **{k: v if v.ndim else int(v) for k, v in moved.items()})  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class EsacDetails(Details):
    """The evidence of `esac`.

    Attributes:
        intervals: For each change, the rows start:end on which it was scored.
        sparsities: For each change, the level that explains it best; p means dense.
        noise_scale: Each column's scale; 0 for a constant column, which is left out.
        sparsity_grid: The levels, dense first.
        penalties: Each level's penalty in the test.
        estimate: With `single=True`, the best split even if the test finds no change.
    """

    intervals: Ints
    sparsities: Ints
    noise_scale: Floats
    sparsity_grid: Ints
    penalties: Floats
    estimate: int | None

    def per_change(self) -> dict[str, Any]:
        start, end = self.intervals.T
        return {"interval_start": start, "interval_end": end, "sparsity": self.sparsities}


@dataclass(frozen=True, eq=False)
class PeltDetails(Details):
    """The evidence of `pelt`. A change's score is the cost that it saves between its neighbours.

    Attributes:
        objective: The costs, the adjustments, and beta for each change; in bits under "mdl".
        beta: The penalty for a change; 0 with `n_changes`.
        dimension: The number of parameters per segment that a named penalty counts.
        exact: Whether the partition is certain to be the optimum.
        path: For a range of penalties, each optimal partition's `penalty` (from, to),
            `change_points` and `cost`, from the most changes to the fewest.
    """

    objective: float
    beta: float
    dimension: float
    exact: bool
    path: tuple[Mapping[str, Any], ...]

    def among(self, rows: Ints) -> Details:
        path = ({**step, "change_points": rows[step["change_points"]]} for step in self.path)
        return replace(self, path=tuple(path))


@dataclass(frozen=True, eq=False)
class BinsegDetails(Details):
    """The evidence of `binseg`. A change's score is its gain between its neighbours.

    Attributes:
        intervals: For each change, the rows start:end in which it was last located.
        gains: Its gain there.
        threshold: What a gain had to exceed; None with `n_changes`.
        evaluations: How many gains the searches evaluated; on a CPU, none twice in one search.
    """

    intervals: Ints
    gains: Floats
    threshold: float | None
    evaluations: int

    def per_change(self) -> dict[str, Any]:
        return {"interval_start": self.intervals[:, 0], "interval_end": self.intervals[:, 1]}


@dataclass(frozen=True, eq=False)
class MxpbfDetails(Details):
    """The evidence of `mxpbf`. A change's score is the largest log Bayes factor that voted for it.

    Attributes:
        kinds: For each change, "mean", "covariance", or "both" where the two coincide.
        curves: For each kind and window: its `kind`, `window`, `alpha`, and `log_bf` at the
            splits from `window` to n - `window`.
        threshold: The log Bayes factor above which a window votes.
    """

    kinds: tuple[str, ...]
    curves: tuple[Mapping[str, Any], ...]
    threshold: float

    def per_change(self) -> dict[str, Any]:
        return {"kind": self.kinds}

    def among(self, rows: Ints) -> Details:
        def spread(curve: Mapping[str, Any]) -> dict[str, Any]:
            w, values = curve["window"], np.full(rows[-1] + 1, np.nan)
            values[rows[w : len(rows) - w].clip(max=rows[-1] - w)] = curve["log_bf"]
            return {**curve, "log_bf": values[w : len(values) - w]}

        return replace(self, curves=tuple(map(spread, self.curves)))


@dataclass(frozen=True, eq=False)
class RegressionDetails(Details):
    """The evidence of `regression_dp` and `refine_regression`. Costs and scores are in RSS.

    Attributes:
        preliminary: The change points before the local refinement.
        objective: Their sum of RSS + gamma over segments; None if they were given.
    """

    preliminary: Ints
    objective: float | None

    def per_change(self) -> dict[str, Any]:
        return {"preliminary": self.preliminary}


@dataclass(frozen=True, eq=False)
class GradientDetails(Details):
    """The evidence of `detect` for a loss of many parameters. A score is about -log(p-value).

    The parameters are counted through the leaves of theta, and through each leaf by rows.

    Attributes:
        leaves, shapes: Each leaf's path in theta, and its shape.
        moved: For each change, the parameters that take part in it.
        parameter_gains: For each change, every parameter's squared z-score.
        thetas: For each segment, every parameter's value.
        converged: Whether the fit to the whole series came to an end; None with `fit=False`.
        steps: How many steps that fit took.
        objective: The costs, and beta for each change.
        beta: The score that a change needs.
        dimension: The number of parameters.
        exact, path: As for `pelt`; here always False and empty.
    """

    leaves: tuple[str, ...]
    shapes: tuple[Ints, ...]
    moved: tuple[Ints, ...]
    parameter_gains: Floats
    thetas: Floats
    converged: bool | None
    steps: int
    objective: float
    beta: float
    dimension: float
    exact: bool = False
    path: tuple[()] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Answers(Frozen):
    """What `detect` adds to its evidence with `known=`, `min_change=` or lines that must meet.

    Attributes:
        given: For each change, whether it is one of the `known`.
        sizes: For each change of a mean, by how much the level moved, or the slope at a bend; then
            the two ends of a 95% interval, which only a given change has. NaN for other changes.
        size_columns: The column that each size is of: the one that changes most clearly.
        left_out: The rows of the changes that were smaller than `min_change`.
    """

    given: tuple[bool, ...] = ()
    sizes: Floats | None = None
    size_columns: Ints | None = None
    left_out: Ints | None = None

    def answers(self) -> dict[str, Any]:
        if self.sizes is None:
            return {}
        size, low, high = self.sizes.T
        return {"given": self.given, "size": size, "size_low": low, "size_high": high}


@dataclass(frozen=True, eq=False)
class KindDetails(Details, Answers):
    """The evidence of `detect` with "any", "distribution" or "shape". A score is -log(p-value).

    Attributes:
        kinds: For each change: "level", "slope", "season", "spread", "correlation",
            "distribution", "serial dependence" or "shape".
        spread_columns: For each change of another kind than "spread", those of its columns in
            which only the spread moved.
    """

    kinds: tuple[str, ...]
    spread_columns: tuple[Ints, ...] = ()

    def per_change(self) -> dict[str, Any]:
        return {"kind": self.kinds} | self.answers()


@dataclass(frozen=True, eq=False)
class DecompositionDetails(Details, Answers):
    """The evidence of `detect` for a mean, a trend or a linear model.

    A change's score is the log-likelihood that it gains, given all the other terms.

    Attributes:
        terms: For each change: "step", "ramp", "bend", "step and bend" or "ramp and bend".
        spans: For each change, its first row and the first that is wholly at the new level.
        before, after: For each change of a mean, every column's fit on its two sides, without
            the seasons.
        intervals: For each change, the rows start:end between its neighbours.
        sparsities: For each change, how many columns carry it.
        noise_scale: Each column's standard deviation per row of a long sum; 0 if constant.
        sparsity_grid, penalties: About how many columns each level suits, and the sum of gains
            that it needs.
        objective: The costs, and beta for each change.
        beta, threshold: The score that a change in one column needs.
        dimension: The number of columns.
        gains: The scores.
        evaluations: The number of places at which a change was tried.
        exact, path, estimate: As for `pelt` and `esac`; here always False, empty and None.
    """

    terms: tuple[str, ...]
    spans: Ints
    before: Floats
    after: Floats
    intervals: Ints
    sparsities: Ints
    noise_scale: Floats
    sparsity_grid: Ints
    penalties: Floats
    objective: float
    beta: float
    dimension: float
    gains: Floats
    threshold: float | None
    evaluations: int
    exact: bool = False
    path: tuple[()] = ()
    estimate: None = None

    def per_change(self) -> dict[str, Any]:
        """Scripts count the columns of a table, which has these only for a large series."""
        start, end = self.intervals.T
        intervals = {"interval_start": start, "interval_end": end}
        if self.dimension > MANY_COLUMNS:
            return intervals | {"sparsity": self.sparsities} | self.answers()
        is_large = self.dimension > 1 and end.max(initial=0) > MANY_ROWS
        return (intervals if is_large else {}) | self.answers()
