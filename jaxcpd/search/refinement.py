"""A second look at each change, with all the rows that its neighbours leave it."""

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.search.splits import BestSplits, Intervals, Splits


def between_neighbours(points: Ints, edges: Ints) -> Intervals:
    """Return the interval around each sorted point, up to the next point or edge on each side."""
    bounds = np.union1d(points, edges)
    at = np.searchsorted(bounds, points)
    return Intervals(bounds[at - 1], bounds[at + 1])


def refine_changes(changes: Splits, edges: Ints, best_splits: BestSplits) -> Splits:
    """Locate each change again between its neighbours, where its score is positive there.

    A change that was first placed a little off leaves a remainder, which is then detected too.
    One of such a pair has no support between its neighbours, and the interval that detected it
    holds the other: that one is dropped.
    """
    supported = np.zeros(len(changes), bool)
    # Odd and even changes move in turn, so that no two can meet or cross.
    for first in range(min(2, len(changes))):
        movers = np.arange(first, len(changes), 2)
        best = best_splits(between_neighbours(changes.split, edges)[movers])
        supported[movers] = best.score > 0
        changes = changes.replacing(movers[best.score > 0], best[best.score > 0])
    echoes = ~supported & (changes.intervals.count_inside(changes.split[supported]) > 0)
    return refine_changes(changes[~echoes], edges, best_splits) if echoes.any() else changes
