"""The binary segmentation family: search intervals, select among their splits, refine."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints, best_in_groups, ragged_range
from jaxcpd.runtime.progress import Advance, unreported
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.search.objective import Objective
from jaxcpd.search.optimistic import Gains, best_splits
from jaxcpd.search.selection import accept_in_turn
from jaxcpd.search.splits import Intervals, Splits, between_neighbours

INTERVALS_PER_GROUP = 1 << 16
SPLITS_PER_GROUP = 1 << 18
STRADDLE = 3  # times min_size
ROWS_PER_OPTIMISTIC_GROUP = 1 << 25


@dataclass
class Searcher:
    """Finds the best splits of intervals, and counts each series' evaluations."""

    search: str
    gains: Gains
    objective: Objective  # its beta is the threshold
    shortest: Ints
    tile_factor: int
    evaluations: Ints = field(init=False)

    def __post_init__(self) -> None:
        self.evaluations = np.zeros(len(self.shortest), np.int64)

    def __call__(self, intervals: Intervals, advance: Advance = unreported) -> Splits:
        def one(group: Intervals) -> tuple[Splits, Ints]:
            margin = self.objective.min_size[self.objective.series_at(group.start)]
            found = best_splits(self.search, self.gains, group, margin)
            advance(len(group) / len(intervals))
            return found

        if self.search == "full":
            groups = [
                group
                for group in intervals.in_groups(SPLITS_PER_GROUP * self.tile_factor)
                if len(group)
            ]
        else:
            runs = intervals.in_groups(ROWS_PER_OPTIMISTIC_GROUP * self.tile_factor)
            most = INTERVALS_PER_GROUP * self.tile_factor
            groups = [run[i : i + most] for run in runs for i in range(0, len(run), most)]
        answers = in_parallel(one, groups)
        for splits, counts in answers:
            np.add.at(self.evaluations, self.objective.series_at(splits.start), counts)
        return Splits.join(splits for splits, _ in answers)

    def significant(self, splits: Splits) -> Splits:
        return splits[splits.score > self.objective.beta[self.objective.series_at(splits.start)]]

    def long_enough(self, intervals: Intervals) -> Intervals:
        least = self.shortest[self.objective.series_at(intervals.start)]
        return intervals[intervals.end - intervals.start >= least]


def distinct(pieces: Iterable[Intervals]) -> Intervals:
    """Join intervals without repeats, shortest first."""
    keys = [((piece.end - piece.start) << 32) + piece.start for piece in pieces]
    ordered = np.sort(np.concatenate([np.empty(0, np.int64), *keys]))
    ordered = ordered[np.diff(ordered, prepend=-1) > 0]
    start = ordered & 0xFFFFFFFF
    return Intervals(start, start + (ordered >> 32))


def split_recursively(searcher: Searcher) -> Splits:
    """Plain binary segmentation: split every segment whose best gain is over the threshold."""
    edges, levels = searcher.objective.edges, []
    segments = Intervals(edges[:-1], edges[1:])
    while len(significant := searcher.significant(searcher(searcher.long_enough(segments)))):
        levels.append(significant)
        segments = _halves(significant)
    return Splits.join(levels).in_order()


def split_until(searcher: Searcher, changes: Splits, count: int) -> Splits:
    """Add the best split of any segment to each series, until it has `count` changes or no room."""
    objective, pool = searcher.objective, Splits.join([])
    bounds = objective.bounds(changes.split)
    fresh = Intervals(bounds[:-1], bounds[1:])
    while True:
        short = objective.counts(changes.split) < count
        fresh = searcher.long_enough(fresh[short[objective.series_at(fresh.start)]])
        pool = pool[short[objective.series_at(pool.start)]]
        pool = Splits.join([pool, searcher(fresh)]).in_order()
        if len(pool) == 0:
            return changes
        best = best_in_groups(objective.series_at(pool.start), pool.score)
        changes = Splits.join([changes, pool[best]]).in_order()
        fresh = _halves(pool[best])
        pool = pool[np.delete(np.arange(len(pool)), best)]


def select(candidates: Splits, narrowest: bool, margin: Ints, most: int | None = None) -> Splits:
    """Accept by gain, or by length and then gain, dropping the intervals around accepted splits.

    A split at its `margin` may stand for a change within the margin, so it waits for wider ones.
    """
    is_pinned = (_shorter_side(candidates) <= margin) & (margin > 1)
    keys = [-candidates.score, *[candidates.end - candidates.start, is_pinned] * narrowest]
    return accept_in_turn(candidates, np.lexsort(keys), most)


def select_count(candidates: Splits, narrowest: bool, margin: Ints, count: int) -> Splits:
    """For one series. Narrowest-first gets the highest threshold that leaves enough changes."""
    if not narrowest:
        return select(candidates, False, margin, count)
    ranked = candidates[np.argsort(-candidates.score, kind="stable")]
    too_few, enough = count - 1, max(count, 1)
    while enough < len(ranked) and len(select(ranked[:enough], True, margin)) < count:
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        falls_short = len(select(ranked[:middle], True, margin)) < count
        too_few, enough = (middle, enough) if falls_short else (too_few, middle)
    chosen = select(ranked[:enough], True, margin)
    return chosen[np.argsort(-chosen.score, kind="stable")[:count]].in_order()


def refine(searcher: Searcher, changes: Splits) -> Splits:
    """Search again for each change, between the midpoints to its neighbours."""
    objective, points = searcher.objective, changes.split
    around = between_neighbours(points, objective.edges)
    sides = np.stack([around.start, around.end])
    start, end = np.where(np.isin(sides, objective.edges), sides, (sides + points) // 2)
    margin = objective.min_size[objective.series_at(points)]
    is_new = (start != changes.start) | (end != changes.end)
    movers = np.flatnonzero(is_new & (np.minimum(points - start, end - points) >= margin))
    if len(movers) == 0:
        return changes
    start, points, end = start[movers], points[movers], end[movers]
    relocated = searcher(Intervals(start, end))
    held = searcher.gains(start, points, end)  # an optimistic search can miss the present row
    stays = held > relocated.score
    np.add.at(searcher.evaluations, objective.series_at(points[stays]), 1)
    moved = Splits(
        start, np.where(stays, points, relocated.split), end, np.maximum(held, relocated.score)
    )
    return changes.replacing(movers, moved)


def without_straddles(searcher: Searcher, changes: Splits, beta: Floats) -> Splits:
    """Put one change in place of two close ones around it, unless the second gains `beta`.

    An interval that holds a change within its margin can only split beside it.
    """
    objective, points, gains = searcher.objective, changes.split, searcher.gains
    around = between_neighbours(points, objective.edges)
    series = objective.series_at(points)
    is_close = np.diff(points) < STRADDLE * objective.min_size[series[1:]]
    first = np.flatnonzero(is_close & (series[1:] == series[:-1]))
    if len(first) == 0:
        return changes
    start = around.start[first]
    left = points[first]
    right = points[first + 1]
    end = around.end[first + 1]
    pair, offset = ragged_range(right - left + 1)
    rows = left[pair] + offset
    ones = Splits(start[pair], rows, end[pair], gains(start[pair], rows, end[pair]))
    ones = ones[best_in_groups(pair, ones.score)]
    surplus = ones.score + beta[series[first]] - gains(start, left, end) - gains(left, right, end)
    surplus[(ones.split == left) | (ones.split == right)] = -np.inf
    if not (surplus >= 0).any():
        return changes
    chosen = np.flatnonzero(surplus >= 0)
    chosen = chosen[np.diff(first[chosen], prepend=-3) > 2]  # they must not share a neighbour
    kept = np.delete(np.arange(len(changes)), first[chosen] + 1)
    return without_straddles(searcher, changes.replacing(first[chosen], ones[chosen])[kept], beta)


def without_redundant(gains: Gains, objective: Objective, changes: Splits) -> Splits:
    """Drop changes whose gain between their neighbours is under the threshold, weakest first."""
    while len(changes):
        around = between_neighbours(changes.split, objective.edges)
        series = objective.series_at(changes.split)
        surplus = gains(around.start, changes.split, around.end) - objective.beta[series]
        same_series = series[1:] == series[:-1]
        before = np.append(np.inf, np.where(same_series, surplus[:-1], np.inf))
        after = np.append(np.where(same_series, surplus[1:], np.inf), np.inf)
        weakest = (surplus <= 0) & (surplus <= before) & (surplus < after)
        if not weakest.any():
            break
        changes = changes[~weakest]
    return changes


def worth_searching(
    can_gain: Callable[[Ints, Ints, Floats], Bools], objective: Objective, intervals: Intervals
) -> Intervals:
    """Drop the intervals in which no gain can reach the threshold."""
    threshold = objective.beta[objective.series_at(intervals.start)]
    return intervals[can_gain(intervals.start, intervals.end, threshold)]


def _shorter_side(splits: Splits) -> Ints:
    return np.minimum(splits.split - splits.start, splits.end - splits.split)


def _halves(splits: Splits) -> Intervals:
    return Intervals(np.append(splits.start, splits.split), np.append(splits.split, splits.end))
