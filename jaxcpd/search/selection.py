"""From the best splits of overlapping intervals to a set of changes."""

from bisect import bisect_right
from collections.abc import Iterable

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.search.splits import BestSplits, Intervals, Splits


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


def narrowest_first(layers: Iterable[Intervals], detect: BestSplits) -> Splits:
    """Accept changes layer by layer, best first, never scoring an interval that holds one.

    `detect` returns a split only for the intervals in which it finds a change.
    """
    changes = Splits.join([])
    for layer in layers:
        found = detect(layer[layer.count_inside(changes.split) == 0])
        if len(found):
            accepted = accept_in_turn(found, np.argsort(-found.score, kind="stable"))
            changes = Splits.join([changes, accepted]).in_order()
    return changes
