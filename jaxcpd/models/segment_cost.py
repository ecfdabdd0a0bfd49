"""A user's own cost of a whole segment, in plain Python."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jaxcpd.arrays import Fits, Floats, Ints, segment_means
from jaxcpd.costs.base import Costs
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.messages import worded
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.result.frozen import Stacked
from jaxcpd.result.subjects import Subject


@dataclass(frozen=True, repr=False)
class SegmentCost(Model):
    """Any function of a segment's rows. It runs on the host, once for each segment tried.

    Attributes:
        fn: `fn(X)`, or `fn(X, y)`, of read-only NumPy arrays; X has two dimensions. It returns a
            negative log-likelihood, if a named penalty is to fit.
        parameters: How many a segment has, for the named penalties; by default one per column.
        subadditive: Whether splitting a segment never raises the cost, as for any minimised sum.
            Only then does `pelt` prune.

    >>> import jaxcpd as cpd
    >>> model = SegmentCost(lambda X: abs(X - np.median(X)).sum())
    >>> cpd.pelt([0] * 10 + [3] * 10, model=model).change_points
    array([10])
    """

    fn: Callable[..., Any]
    _: KW_ONLY
    parameters: int | None = None
    subadditive: bool = False
    needs_y = None
    subject = Subject.LOSS

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise ValueError(f"fn must be a function of a segment; got {self.fn!r:.60}.")
        options.flag("subadditive", self.subadditive)
        if self.parameters is not None:
            options.integer("parameters", self.parameters, 1)

    def __repr__(self) -> str:
        return f"SegmentCost({getattr(self.fn, '__name__', type(self.fn).__name__)})"

    def prepare(self, series: Series, placement: Placement) -> Problem:
        (X, y), p = series, series.X.shape[1]

        def describe(bounds: Ints, fits: Fits) -> Description:
            means = segment_means((X if y is None else y).values, bounds)
            return Description(Stacked(mean=means), every_column(len(means), p), None)

        dimension = self.parameters or p
        return Problem(
            family=PythonCost(self, p, None if y is None else y.is_vector),
            rows=np.hstack([X.values, *([] if y is None else [y.values])], dtype=np.float64),
            dimension=dimension,
            min_size=2 if dimension == 1 else dimension + 3,
            describe=describe,
        )


@dataclass(frozen=True)
class PythonCost:
    model: SegmentCost
    columns: int
    y_is_vector: bool | None  # None without y

    def costs(self, rows: Floats, placement: Placement) -> Costs:
        return PythonCosts(self, rows)


class PythonCosts(Costs):
    def __init__(self, cost: PythonCost, rows: Floats) -> None:
        self.fn, self.prunable = cost.model.fn, cost.model.subadditive
        self.parts = [rows[:, : cost.columns].copy()]
        if cost.y_is_vector is not None:
            self.parts.append((rows[:, -1] if cost.y_is_vector else rows[:, cost.columns :]).copy())
        for part in self.parts:
            part.flags.writeable = False

    def __call__(self, start: Ints, end: Ints) -> Floats:
        return np.array(list(map(self._one, start.tolist(), end.tolist())))

    def _one(self, start: int, end: int) -> float:
        value = np.asarray(self.fn(*(part[start:end] for part in self.parts)))
        if value.size != 1 or value.dtype.kind not in "biuf" or not math.isfinite(value.item()):
            raise ValueError(
                worded(
                    "SegmentCost's fn must return one finite number, but gave {!r:.60} on rows "
                    "{}:{}. If that segment is too short for it, raise {min_size}.",
                    value,
                    start,
                    end,
                )
            )
        return float(value.item())
