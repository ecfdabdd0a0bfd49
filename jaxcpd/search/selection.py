"""From the best splits of overlapping intervals to a set of changes."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.search.splits import Intervals, Splits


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
