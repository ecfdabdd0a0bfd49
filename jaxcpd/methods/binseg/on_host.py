"""The search's schedule for any costs: the host keeps the lists, and asks for batches of gains."""

from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints, best_in_groups, ragged_range
from jaxcpd.methods.binseg.search import Found, Rules
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.search.objective import Objective
from jaxcpd.search.optimistic import Gains, best_splits
from jaxcpd.search.selection import accept_in_turn
from jaxcpd.search.splits import Intervals, Splits

INTERVALS_PER_GROUP = 1 << 16
SPLITS_PER_GROUP = 1 << 18
ROWS_PER_OPTIMISTIC_GROUP = 1 << 25


@dataclass(frozen=True)
class HostSearcher:
    """A `Searcher` of series that lie end to end."""

    search: str
    gains_of: Gains
    objective: Objective  # its beta is the threshold
    shortest: Ints
    tile_factor: int
    advance: Advance = unreported

    def rules_at(self, rows: Ints) -> Rules:
        objective, series = self.objective, self.objective.series_at(rows)
        first, last = objective.edges[series], objective.edges[series + 1]
        sizes = objective.min_size[series], self.shortest[series]
        return Rules(first, last, *sizes, objective.beta[series])

    def gains(self, start: Ints, split: Ints, end: Ints, due: Bools) -> Floats:
        gains = np.full(len(start), -np.inf)
        if due.any():
            gains[due] = self.gains_of(start[due], split[due], end[due])
        return gains

    def best(self, intervals: Intervals, due: Bools) -> Found:
        searched, series_at = intervals[due], self.objective.series_at

        def of_group(group: Intervals) -> tuple[Splits, Ints]:
            margin = self.objective.min_size[series_at(group.start)]
            found = best_splits(self.search, self.gains_of, group, margin)
            self.advance(len(group) / len(searched))
            return found

        answers = in_parallel(of_group, self._groups(searched))
        evaluations = np.zeros(len(self.shortest), np.int64)
        for splits, counts in answers:
            np.add.at(evaluations, series_at(splits.start), counts)
        found = Splits.join(splits for splits, _ in answers)
        return Found(_unscored(intervals).replacing(np.flatnonzero(due), found), evaluations)

    def best_among(self, intervals: Intervals, rows: Intervals, due: Bools) -> Splits:
        owner, offset = ragged_range((rows.end - rows.start) * due)
        start, split, end = intervals.start[owner], rows.start[owner] + offset, intervals.end[owner]
        tried = Splits(start, split, end, self.gains(start, split, end, due[owner]))
        best = tried[best_in_groups(owner, tried.score)]
        return _unscored(intervals).replacing(np.flatnonzero(due), best)

    def listed(self, splits: Splits, chosen: Bools) -> Splits:
        return splits[chosen].in_order()

    def accepted(self, candidates: Splits, order: Ints, passes: Bools) -> Splits:
        return accept_in_turn(candidates, order[passes[order]])

    def _groups(self, intervals: Intervals) -> list[Intervals]:
        """Bound the memory of the intervals that are searched together."""
        if self.search == "full":
            return list(filter(len, intervals.in_groups(SPLITS_PER_GROUP * self.tile_factor)))
        runs = intervals.in_groups(ROWS_PER_OPTIMISTIC_GROUP * self.tile_factor)
        most = INTERVALS_PER_GROUP * self.tile_factor
        return [run[i : i + most] for run in runs for i in range(0, len(run), most)]


def _unscored(intervals: Intervals) -> Splits:
    start, end = intervals.start, intervals.end
    return Splits(start, start, end, np.full(len(start), -np.inf))
