"""Optimal partitioning and PELT over chosen rows, for any cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.search.objective import Objective, Sweep

SegmentCosts = Callable[[Ints, Ints], Floats]  # from starts and ends
# Of the segments with one end, the one furthest under its cap wins. For less work, a loser's cost
# may be any value with which it still loses.
CappedCosts = Callable[[Ints, Ints, Floats], Floats]

ENDS_PER_BATCH = 32
CAP_ALLOWANCE = 0.01
LARGEST_TABLE = 1 << 22


@dataclass(frozen=True)
class RowSweeper:
    """A `Sweeper` whose changes lie at `rows`."""

    cost: SegmentCosts
    rows: Ints
    prune: bool  # valid if splitting a segment never raises the cost
    advance: Advance = unreported
    capped: CappedCosts | None = None
    wide: bool = False  # without pruning, ask for all the costs at once

    def __call__(self, objective: Objective, entries: Floats | None) -> Sweep:
        """The series advance together. Arrays are (series, row), or (series, end, start)."""
        flat = np.union1d(self.rows, objective.edges)
        firsts = np.searchsorted(flat, objective.edges)
        counts, series = np.diff(firsts), np.arange(len(firsts) - 1)
        steps = np.arange(counts.max() + 1)
        places = np.minimum(firsts[:-1, None] + steps, firsts[1:, None])
        rows, is_end = flat[places], steps[:-1] < counts[:, None]  # end e is rows[:, e + 1]
        given = None if entries is None else entries[places[:, 1:] - 1]
        min_size, weight = objective.min_size[:, None, None], objective.weight[:, None, None]
        beta = objective.beta[:, None]
        entry = np.tile(np.where(steps == 0, objective.opening, np.inf), (len(series), 1))
        expires = np.repeat(rows[:, -1:] + 1, len(steps), axis=1)
        values, starts = np.empty(is_end.shape), np.empty(is_end.shape, np.int64)
        live = np.empty(0, np.int64)
        # Caps grow stale within a batch, which matters less where the segments are long.
        shorter = min(max(len(steps) // 24, ENDS_PER_BATCH // 2), ENDS_PER_BATCH)
        batch = shorter if self.capped else ENDS_PER_BATCH
        if self.wide and not self.prune:
            batch = max(batch, LARGEST_TABLE // rows.size)
        for first in range(0, len(steps) - 1, batch):
            ends = steps[first : min(first + batch, len(steps) - 1)]
            is_live = (expires[:, live] > rows[:, first + 1, None]) & (entry[:, live] < np.inf)
            live = np.append(live[is_live.any(axis=0)], ends)
            start, end = rows[:, None, live], rows[:, ends + 1, None]
            wanted = (end - start >= min_size) & (end < expires[:, None, live])
            wanted &= is_end[:, ends, None]
            adjustments = weight * np.log((end - start).clip(min=1))
            if self.capped and first:  # a segment must cost so little as to beat the last winner
                leader = wanted & (start == starts[:, first - 1, None, None])
                costs, known = self._table(start, end, leader, None), entry[:, None, live]
                best = (costs + adjustments + known).min(axis=2, keepdims=True)
                known = np.where((live > first) | (known == np.inf), -np.inf, known)
                caps = best - known - adjustments + CAP_ALLOWANCE
                costs = np.where(leader, costs, self._table(start, end, wanted & ~leader, caps))
            else:
                costs = self._table(start, end, wanted, None)
            # Ends that are closer than the shortest segment do not need each other's values.
            offers, spans = costs + adjustments, ends[:, None] + 1 - live
            together = int(spans.min(initial=len(ends), where=wanted.any(axis=0)))
            for k in range(0, len(ends), together):
                some = slice(first + k, first + min(k + together, len(ends)))
                own_offers = offers[:, k : k + together]
                own_offers += entry.take(live, axis=1)[:, None]
                values[:, some] = value = own_offers.min(axis=2)
                entry[:, 1:][:, some] = value + beta if given is None else given[:, some]
            starts[:, ends] = start[series[:, None], 0, offers.argmin(axis=2)]
            if self.prune:
                newest_entry = entry[:, ends + 1, None]
                beaten = wanted & (
                    entry[:, None, live] + costs > newest_entry + 1e-9 * (1 + abs(newest_entry))
                )
                # A candidate beaten at t is needed until a segment can start at t.
                until = np.where(beaten, end + min_size, expires[:, None, live]).min(axis=1)
                expires[:, live] = np.minimum(until, expires[:, live])
            power = 1 if self.prune else 2
            self.advance(((ends[-1] + 1) ** power - first**power) / (len(steps) - 1) ** power)
        return Sweep(flat[1:], values[is_end], starts[is_end])

    def _table(self, start: Ints, end: Ints, wanted: Bools, caps: Floats | None) -> Floats:
        costs = np.full(wanted.shape, np.inf)
        if wanted.any():
            series, at_end, at_start = np.nonzero(wanted)
            asked = start[series, 0, at_start], end[series, at_end, 0]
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
            new_costs = cost(packed >> 32, packed & 0xFFFFFFFF).tolist()
            known.update(zip(missing, new_costs, strict=True))
        return np.fromiter(map(known.__getitem__, keys), np.float64, len(keys))

    return look_up
