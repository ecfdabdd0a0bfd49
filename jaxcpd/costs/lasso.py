"""Costs from lasso fits."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.base import Costs
from jaxcpd.costs.lasso_cores import rss_bounds
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.threads import thread_count
from jaxcpd.search.partition import CappedCosts
from jaxcpd.solvers import lasso, proximal

ROUGH_TOLERANCE = 0.03
SEARCH_TOLERANCE = 1e-5
FINAL_TOLERANCE = 1e-10
SEGMENTS_PER_CALL = 2048
CELLS_PER_CALL = 1 << 22
AFFORDABLE_WORK = 1e8  # segments times columns


@dataclass(frozen=True)
class LassoCost:
    """Minimise RSS / 2 + level * sqrt(max(rows, shortest)) * |b|_1, for rows [x, y]."""

    level: float
    intercept: bool
    shortest: float = 0.0
    counts_penalty: bool = True  # in the cost, which is otherwise RSS / 2 at that minimum

    def costs(self, rows: Floats, placement: Placement) -> "LassoCosts":
        return (WideLassoCosts if placement.accelerated else LassoCosts)(self, rows, placement)


def affordable_rows(p: int) -> float:
    return (2 * AFFORDABLE_WORK / (p + 20)) ** 0.5


class LassoFits(NamedTuple):
    rss: Floats
    penalty: Floats
    active: Ints  # how many coefficients are not zero
    coefficients: Any = None  # the intercept first
    witness: Any = None  # the fields of `lasso.Witness`, on a CPU


class LassoCosts(Costs):
    def __init__(self, cost: LassoCost, rows: Floats, placement: Placement) -> None:
        self.cost = cost
        self.rows = rows
        self.p = rows.shape[1] - 1
        self.placement = placement
        self._known_end = np.zeros(len(rows), np.int64)
        self._known_cost = np.zeros(len(rows))
        width = 8 * (self.p // 8 + 1)  # whole vectors, and a place for the intercept
        size = 8 * thread_count() * width**2 + 16 * len(rows) * width
        self.placement.memory.require(size, f"The lasso on {self.p:,} columns", "Use fewer columns")
        X = np.zeros((len(rows), width))
        X[:, 0], X[:, 1 : self.p + 1] = cost.intercept, rows[:, :-1]
        self.X, self.y = self.placement.on_device(X), self.placement.on_device(rows[:, -1])

    def __call__(self, start: Ints, end: Ints) -> Floats:
        # At a minimum the objective's error is the square of the coefficients'; the RSS's is not.
        tolerance = SEARCH_TOLERANCE ** (0.5 if self.cost.counts_penalty else 1)
        return self._cost(self.fit(start, end, tolerance))

    @property
    def capped(self) -> CappedCosts | None:
        return self._capped

    def _capped(self, start: Ints, end: Ints, caps: Floats) -> Floats:
        if not self.cost.counts_penalty:
            return self._capped_rss(start, end, 2 * caps) / 2
        # With its penalty the cost never falls as a segment grows, so an old one bounds it.
        costs = np.where(self._known_end[start] <= end, self._known_cost[start], 0)
        if len(new := np.flatnonzero(costs <= caps)):
            costs[new] = self(start[new], end[new])
            last = new[len(new) - 1 - np.unique(start[new][::-1], return_index=True)[1]]
            self._known_end[start[last]], self._known_cost[start[last]] = end[last], costs[last]
        return costs

    def _capped_rss(self, start: Ints, end: Ints, caps: Floats) -> Floats:
        """Fit only the segments whose cores leave them a chance."""
        rss, bounded = np.zeros(len(start)), (caps >= 0) & (caps < np.inf)
        rough = partial(self.fit, tolerance=ROUGH_TOLERANCE, keep=True)
        rss[bounded] = rss_bounds(
            rough, self.rows, self.cost.shortest, start[bounded], end[bounded]
        )
        if (has_chance := rss <= caps).any():
            segments = start[has_chance], end[has_chance]
            rss[has_chance] = self.fit(*segments, SEARCH_TOLERANCE, rss_caps=caps[has_chance]).rss
        return rss

    def final_fits(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        fits = self.fit(start, end, FINAL_TOLERANCE, keep=True)
        return self._cost(fits), fits.coefficients

    def row_losses(self, fits: Floats, bounds: Ints) -> Floats:
        pieces = zip(np.split(self.rows, bounds[1:-1]), fits, strict=True)
        return np.concatenate([(z[:, -1] - b[0] - z[:, :-1] @ b[1:]) ** 2 / 2 for z, b in pieces])

    def affordable_rows(self) -> float:
        return affordable_rows(self.p)

    def fit(
        self,
        start: Ints,
        end: Ints,
        tolerance: float,
        keep: bool = False,
        rss_caps: Floats | None = None,
        level: float | None = None,
    ) -> LassoFits:
        """Fit each segment. A fit stops early once its RSS is sure to end above its cap."""
        # Each segment grows from whichever of its ends more of the others share.
        forward = np.bincount(start)[start] > np.bincount(end)[end]
        anchor, size = np.where(forward, start, end - 1), end - start
        order = np.lexsort((size, forward, anchor))
        anchor, direction, size = anchor[order], 2 * forward[order] - 1, size[order]
        dtype, width = self.placement.dtype, self.X.shape[1]
        weights = np.where(np.arange(width) > 0, level or self.cost.level, 0).astype(dtype)
        tolerance = max(tolerance, 1e3 * self.placement.eps)
        settings = weights, dtype(self.cost.shortest), dtype(tolerance)

        def call(*request: Any) -> Any:
            return lasso.fit_segments(self.X, self.y, *settings, *request)[: 4 + 2 * keep]

        is_last = np.append(anchor[1:] != anchor[:-1], True)  # of its run
        new_rows = max(size[is_last].sum() / len(size), 1)
        affordable = lasso.MOST_KEPT if keep else int(CELLS_PER_CALL / (width * new_rows))
        # A run that is cut between threads would have to start twice.
        threads = min(thread_count(), int(is_last.sum()))
        per_call = max(1, min(affordable, -(-len(order) // threads)))
        caps = np.full(len(order), np.inf) if rss_caps is None else rss_caps[order]
        fields = anchor, direction, size, caps
        answers = self.placement.in_chunks(call, fields, SEGMENTS_PER_CALL, per_call)
        back = np.argsort(order)
        settled, rss, penalty, active, *kept = (answer[back] for answer in answers)
        self.unconverged += int((~settled).sum())
        if not keep:
            return LassoFits(rss, penalty, active)
        return LassoFits(rss, penalty, active, kept[0][:, : self.p + 1], kept[1])

    def _cost(self, fits: LassoFits) -> Floats:
        return fits.rss / 2 + self.cost.counts_penalty * fits.penalty


class WideLassoCosts(LassoCosts):
    """For an accelerator: all segments at once, each until its duality gap is small."""

    @property
    def capped(self) -> None:
        return None

    def fit(
        self,
        start: Ints,
        end: Ints,
        tolerance: float,
        keep: bool = False,
        rss_caps: Floats | None = None,
        level: float | None = None,
    ) -> LassoFits:
        level = level or self.cost.level
        limits = level * np.sqrt(np.maximum(end - start, self.cost.shortest))
        gap = self.placement.dtype(tolerance * min(level, 1))

        def call(count: Ints, *requests: Any) -> Any:
            return _fit_at_once(self.cost.intercept, self.X, self.y, gap, *requests)[: 4 + keep]

        numbers = 6 * self.X.shape[0] + 16 * self.X.shape[1]
        settled, *fits = self.placement.all_at_once(call, [start, end, limits], numbers)
        self.unconverged += int((~settled).sum())
        return LassoFits(*fits[:3], *(b[:, : self.p + 1] for b in fits[3:]))


@kernel("intercept")
def _fit_at_once(
    intercept: bool, X: Array, y: Array, gap: Array, start: Array, end: Array, limits: Array
) -> tuple[Array, ...]:
    row = jnp.arange(len(X))[None, None]
    inside = (start[:, None, None] <= row) & (row < end[:, None, None])
    columns = X.at[:, 0].set(0)  # the intercept's, which is fitted exactly
    fit, penalty, settled = proximal.minimise(
        columns, y, inside.astype(X.dtype), limits, intercept, gap
    )
    coefficients = fit.u[:, 0].at[:, 0].set(fit.levels[:, 0])
    return settled, fit.rss, penalty, (coefficients != 0).sum(axis=1), coefficients
