"""From the intervals in which the test rejects to the changes, and a second look at each."""

from collections.abc import Callable, Iterable

import numpy as np

from jaxcpd.arrays import Ints, series_at
from jaxcpd.search.selection import accept_in_turn, rounds
from jaxcpd.search.splits import Intervals, Splits, between_neighbours

ROWS_PER_CANDIDATE = 200  # a round confirms at least one split for so many of its rows


def narrowest_first(
    layers: Iterable[Intervals],
    screen: Callable[[Intervals], Splits],
    confirm: Callable[[Splits], Splits],
    rows_per_round: int,
) -> Splits:
    """Accept changes from the narrowest intervals up, best first within a length.

    `screen` returns the splits that could be significant, and `confirm` the best one of each
    interval that is. An interval that holds an accepted change is looked at only if it shares a
    call with that change: small layers are joined, and so are their few candidates.
    """
    changes = Splits.join([])
    for intervals in rounds(layers, rows_per_round):
        candidates = screen(intervals[intervals.count_inside(changes.split) == 0])
        while len(candidates):
            length = candidates.end - candidates.start  # in rising order, like the layers
            now = length <= length[: 1 + rows_per_round // ROWS_PER_CANDIDATE][-1]
            confirmed = confirm(candidates[now])
            accepted = accept_in_turn(
                confirmed, np.lexsort([-confirmed.score, confirmed.end - confirmed.start])
            )
            changes = Splits.join([changes, accepted]).in_order()
            candidates = candidates[~now & (candidates.intervals.count_inside(accepted.split) == 0)]
    return changes


def refine_changes(
    changes: Splits, edges: Ints, best_splits: Callable[[Intervals], Splits]
) -> Splits:
    """Locate each change again between its neighbours, where its score is positive there.

    A change that was first placed a little off leaves a remainder, which is then detected too.
    One of such a pair has no support between its neighbours, and the interval that detected it
    holds the other: that one is dropped.
    """
    supported = np.zeros(len(changes), bool)
    # Odd and even changes move in turn, so that no two can meet or cross.
    firsts = np.searchsorted(changes.split, edges)
    parity = (np.arange(len(changes)) - firsts[series_at(edges, changes.split)]) % 2
    for movers in (np.flatnonzero(parity == turn) for turn in np.unique(parity)):
        best = best_splits(between_neighbours(changes.split, edges)[movers])
        supported[movers] = best.score > 0
        changes = changes.replacing(movers[best.score > 0], best[best.score > 0])
    redundant = ~supported & (changes.intervals.count_inside(changes.split[supported]) > 0)
    if not redundant.any():
        return changes
    series = series_at(edges, changes.split)
    is_altered = np.isin(series, series[redundant])  # the others of a batch are done
    again = refine_changes(changes[is_altered & ~redundant], edges, best_splits)
    return Splits.join([changes[~is_altered], again]).in_order()
