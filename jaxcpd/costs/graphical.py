"""Costs from graphical lasso fits."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between
from jaxcpd.costs.base import Costs
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.threads import thread_count
from jaxcpd.solvers import graphical_lasso

SEARCH_TOLERANCE = 1e-4
FINAL_TOLERANCE = 1e-7
WORK_PER_CALL = 4e6  # segments times p^3
AFFORDABLE_WORK = 2e8


@dataclass(frozen=True)
class GraphicalCost:
    strength: float  # lam * sqrt(n)
    ridge: tuple[float, ...]
    bias: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # log lengths, and values

    def costs(self, rows: Floats, placement: Placement) -> "GraphicalCosts":
        return GraphicalCosts(self, rows, placement)


class GraphicalCosts(Costs):
    def __init__(self, cost: GraphicalCost, rows: Floats, placement: Placement) -> None:
        self.cost, self.rows, self.p, self.placement = cost, rows, rows.shape[1], placement
        size = 80 * thread_count() * self.p**2
        self.placement.memory.require(size, f"A graphical model of {self.p:,} columns", "Use mxpbf")
        self.X = self.placement.on_device(rows, bucket(len(rows) + graphical_lasso.TILE, 512))

    def __call__(self, start: Ints, end: Ints) -> Floats:
        return self.fit(start, end, SEARCH_TOLERANCE)[0] - self._bias(end - start)

    def final_fits(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        costs, precisions = self.fit(start, end, FINAL_TOLERANCE, keep=True)
        return costs, precisions

    def row_losses(self, fits: Floats, bounds: Ints) -> Floats:
        centred = np.split(residuals_between(self.rows, bounds), bounds[1:-1])
        pieces = zip(centred, fits, strict=True)
        doubled = [((z @ P) * z).sum(axis=1) - np.linalg.slogdet(P)[1] for z, P in pieces]
        return np.concatenate(doubled) / 2

    def affordable_rows(self) -> float:
        return (2 * AFFORDABLE_WORK / (self.p**3 + 2000)) ** 0.5

    def fit(self, start: Ints, end: Ints, tolerance: float, keep: bool = False) -> list[Floats]:
        """Return the costs, and the precision matrices if they are kept."""
        dtype, tolerance = self.placement.dtype, max(tolerance, 100 * self.placement.eps)
        settings = np.array(self.cost.ridge, dtype), dtype(self.cost.strength), dtype(tolerance)
        call = partial(graphical_lasso.fit_segments, keep, self.X, *settings)
        per_call = max(1, min(int(WORK_PER_CALL / self.p**3), -(-len(start) // thread_count())))
        capacity = 1 if keep else 256
        costs, converged, *kept = self.placement.in_chunks(call, [start, end], capacity, per_call)
        self.unconverged += int((~converged).sum())
        return [costs, *kept]

    def _bias(self, lengths: Ints) -> Floats | float:
        return 0.0 if self.cost.bias is None else np.interp(np.log(lengths), *self.cost.bias)
