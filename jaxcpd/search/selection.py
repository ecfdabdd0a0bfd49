"""From the best splits of overlapping intervals to a set of changes."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.search.splits import Intervals, Splits

ROWS_PER_SUSPECT = 200  # a round confirms at least one split for so many of its rows


def accept_in_turn(candidates: Splits, order: Ints, most: int | None = None) -> Splits:
    """Go through `order`, accepting each split whose interval holds no split accepted before."""
    points: list[int] = []
    accepted: list[int] = []
    ranked = candidates[order]
    rows = zip(ranked.start.tolist(), ranked.split.tolist(), ranked.end.tolist(), strict=True)
    for rank, (start, split, end) in enumerate(rows):
        if len(accepted) == most:
            break
        slot = bisect_right(points, start)
        if slot == len(points) or points[slot] >= end:
            points.insert(slot, split)
            accepted.append(rank)
    return ranked[np.array(accepted, np.int64)].in_order()


def narrowest_first(
    layers: Iterable[Intervals],
    screen: Callable[[Intervals], Splits],
    confirm: Callable[[Splits], Splits],
    rows_per_round: int,
) -> Splits:
    """Accept changes from the narrowest intervals up, best first within a length.

    `screen` returns the splits that could be significant, and `confirm` the best one of each
    interval that is. An interval that holds an accepted change is looked at only if it shares a
    call with that change: small layers are joined, and so are their few suspects.
    """
    changes = Splits.join([])
    for intervals in rounds(layers, rows_per_round):
        suspects = screen(intervals[intervals.count_inside(changes.split) == 0])
        while len(suspects):
            length = suspects.end - suspects.start  # in rising order, like the layers
            now = length <= length[: 1 + rows_per_round // ROWS_PER_SUSPECT][-1]
            found = confirm(suspects[now])
            accepted = accept_in_turn(found, np.lexsort([-found.score, found.end - found.start]))
            changes = Splits.join([changes, accepted]).in_order()
            suspects = suspects[~now & (suspects.intervals.count_inside(accepted.split) == 0)]
    return changes


def rounds(layers: Iterable[Intervals], rows: int) -> Iterator[Intervals]:
    """Join consecutive layers until they have at least `rows` rows."""
    waiting: list[Intervals] = []
    size = 0
    for layer in layers:
        waiting.append(layer)
        size += int((layer.end - layer.start).sum())
        if size >= rows:
            yield Intervals.join(waiting)
            waiting, size = [], 0
    if waiting:
        yield Intervals.join(waiting)
