"""Optimal partitioning and PELT over chosen rows, for any cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.search.objective import Objective, Sweep

SegmentCosts = Callable[[Ints, Ints], Floats]  # from starts and ends

ENDS_PER_BATCH = 32


@dataclass(frozen=True)
class RowSweeper:
    """A `Sweeper` whose changes lie at `rows`. Prune only if splitting never raises the cost."""

    cost: SegmentCosts
    rows: Ints
    prune: bool
    advance: Advance = unreported

    def __call__(self, objective: Objective, entries: Floats | None) -> Sweep:
        rows = np.union1d(self.rows, objective.edges)
        owner = objective.series_at(rows[1:] - 1)
        is_edge = np.isin(rows, objective.edges)
        entry = np.where(is_edge, objective.opening, np.inf)
        expires = np.append(objective.edges[owner + 1] + 1, 0)
        values, starts = np.empty(len(owner)), np.empty(len(owner), np.int64)
        live = np.empty(0, np.int64)
        for first in range(0, len(owner), ENDS_PER_BATCH):
            ends = np.arange(first, min(first + ENDS_PER_BATCH, len(owner)))  # end e is row e + 1
            live = np.append(live[(expires[live] > rows[first + 1]) & (entry[live] < np.inf)], ends)
            lengths, series = rows[ends + 1, None] - rows[live], owner[ends]
            allowed = lengths >= objective.min_size[series, None]
            allowed &= rows[ends + 1, None] < expires[live]
            at_end, at_start = np.nonzero(allowed)
            costs = np.full(lengths.shape, np.inf)
            if len(at_end):
                costs[allowed] = self.cost(rows[live[at_start]], rows[ends[at_end] + 1])
            adjusted = costs + objective.weight[series, None] * np.log(lengths.clip(min=1))
            for end, offers, beta in zip(ends, adjusted, objective.beta[series], strict=True):
                offers += entry[live]
                best = offers.argmin()
                values[end], starts[end] = offers[best], rows[live[best]]
                if not is_edge[end + 1]:
                    entry[end + 1] = values[end] + beta if entries is None else entries[end]
            if self.prune:
                bar = np.where(is_edge[ends + 1], np.inf, entry[ends + 1])[:, None]
                beaten = allowed & (entry[live] + costs > bar + 1e-9 * (1 + abs(bar)))
                # A candidate beaten at t is needed until a segment can start at t.
                until = (rows[ends + 1] + objective.min_size[series])[:, None]
                expires[live] = (
                    np.where(beaten, until, expires[live]).min(axis=0).clip(max=expires[live])
                )
            self.advance(self._share(first, len(ends), len(owner)))
        return Sweep(rows[1:], values, starts)

    def _share(self, done: int, more: int, total: int) -> float:
        return more / total if self.prune else ((done + more) ** 2 - done**2) / total**2


def remembered(cost: SegmentCosts) -> SegmentCosts:
    """Compute no segment's cost twice."""
    known: dict[int, float] = {}

    def look_up(start: Ints, end: Ints) -> Floats:
        keys = ((start.astype(np.int64) << 32) + end).tolist()
        if missing := [key for key in dict.fromkeys(keys) if key not in known]:
            packed = np.array(missing)
            known.update(
                zip(missing, cost(packed >> 32, packed & 0xFFFFFFFF).tolist(), strict=True)
            )
        return np.fromiter(map(known.__getitem__, keys), np.float64, len(keys))

    return look_up
