"""Optimal partitioning and PELT over chosen rows, for any cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.search.objective import Objective, Sweep

SegmentCosts = Callable[[Ints, Ints], Floats]  # from starts and ends
# The cost; or, for less work, any value above a cap if the cost is above it.
CappedCosts = Callable[[Ints, Ints, Floats], Floats]

ENDS_PER_BATCH = 32
CAP_ALLOWANCE = 0.01


@dataclass(frozen=True)
class RowSweeper:
    """A `Sweeper` whose changes lie at `rows`."""

    cost: SegmentCosts
    rows: Ints
    prune: bool  # valid if splitting a segment never raises the cost
    advance: Advance = unreported
    capped: CappedCosts | None = None

    def __call__(self, objective: Objective, entries: Floats | None) -> Sweep:
        rows = np.union1d(self.rows, objective.edges)
        owner = objective.series_at(rows[1:] - 1)
        is_edge = np.isin(rows, objective.edges)
        entry = np.where(is_edge, objective.opening, np.inf)
        expires = np.append(objective.edges[owner + 1] + 1, 0)
        values, starts = np.empty(len(owner)), np.empty(len(owner), np.int64)
        live, batch = np.empty(0, np.int64), ENDS_PER_BATCH // (2 if self.capped else 1)
        for first in range(0, len(owner), batch):
            ends = np.arange(first, min(first + batch, len(owner)))  # end e is rows[e + 1]
            live = np.append(live[(expires[live] > rows[first + 1]) & (entry[live] < np.inf)], ends)
            start, end, series = rows[live], rows[ends + 1, None], owner[ends, None]
            wanted = (end - start >= objective.min_size[series]) & (end < expires[live])
            adjustments = objective.weight[series] * np.log((end - start).clip(min=1))
            caps = None
            if self.capped and first:  # what a segment must cost to beat the last winner
                leader = wanted & (start == starts[first - 1])
                offers = self._table(start, end, leader, None) + adjustments + entry[live]
                known = np.where((live > first) | (entry[live] == np.inf), -np.inf, entry[live])
                caps = offers.min(axis=1, keepdims=True) - known - adjustments + CAP_ALLOWANCE
            costs = self._table(start, end, wanted, caps)
            for e, offers in zip(ends, costs + adjustments, strict=True):
                offers += entry[live]
                values[e], starts[e] = offers[best := offers.argmin()], start[best]
                if not is_edge[e + 1]:
                    own = values[e] + objective.beta[owner[e]]
                    entry[e + 1] = own if entries is None else entries[e]
            if self.prune:
                bar = np.where(is_edge[ends + 1], np.inf, entry[ends + 1])[:, None]
                beaten = wanted & (entry[live] + costs > bar + 1e-9 * (1 + abs(bar)))
                # A candidate beaten at t is needed until a segment can start at t.
                until = np.minimum(end + objective.min_size[series], expires[live])
                expires[live] = np.where(beaten, until, expires[live]).min(axis=0)
            power = 1 if self.prune else 2
            self.advance(((ends[-1] + 1) ** power - first**power) / len(owner) ** power)
        return Sweep(rows[1:], values, starts)

    def _table(self, start: Ints, end: Ints, wanted: Bools, caps: Floats | None) -> Floats:
        costs = np.full(wanted.shape, np.inf)
        if wanted.any():
            at_end, at_start = np.nonzero(wanted)
            asked = start[at_start], end[at_end, 0]
            if caps is not None and self.capped:
                costs[wanted] = self.capped(*asked, caps[wanted])
            else:
                costs[wanted] = self.cost(*asked)
        return costs


def remembered(cost: SegmentCosts) -> SegmentCosts:
    """Compute no segment's cost twice."""
    known: dict[int, float] = {}

    def look_up(start: Ints, end: Ints) -> Floats:
        keys = ((start.astype(np.int64) << 32) + end).tolist()
        if missing := [key for key in dict.fromkeys(keys) if key not in known]:
            packed = np.array(missing)
            found = cost(packed >> 32, packed & 0xFFFFFFFF).tolist()
            known.update(zip(missing, found, strict=True))
        return np.fromiter(map(known.__getitem__, keys), np.float64, len(keys))

    return look_up
