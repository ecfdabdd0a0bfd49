"""ESAC's test and estimator, for batches of intervals."""

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.models.sparse_mean.sums import LevelSums
from jaxcpd.search.splits import Intervals, Splits

SPLITS_AT_ONCE = 1 << 17


def tested_splits(intervals: Intervals, midpoint: bool) -> tuple[Ints, Ints]:
    """Return the splits that the test looks at, after the index of their interval."""
    if midpoint:
        return np.arange(len(intervals)), (intervals.start + intervals.end) // 2
    return intervals.every_split()


class Scorer:
    """Penalties are (series, level) tables: one to test for a change and one to locate it."""

    def __init__(
        self, sums: LevelSums, testing: Floats, locating: Floats | None, midpoint: bool = False
    ) -> None:
        self.sums, self.testing, self.locating, self.midpoint = sums, testing, locating, midpoint

    def level_scores(self, start: Ints, split: Ints, end: Ints, penalties: Floats) -> Floats:
        """Return the scores as (split, level)."""
        sums = self.sums.exact(start, split, end)
        scores = sums - penalties[self.sums.series_at(start)]
        # A level with no column over its cut is the same everywhere, so it cannot locate.
        scores[:, 1:][sums[:, 1:] == 0] = -np.inf
        return scores

    def score(self, start: Ints, split: Ints, end: Ints, penalties: Floats) -> Splits:
        """Give each split its best level's score."""
        return Splits(start, split, end, self.level_scores(start, split, end, penalties).max(axis=1))

    def detect(self, intervals: Intervals) -> Splits:
        """Return the best split of each interval in which the test finds a change."""
        found = Splits.join(map(self._significant, intervals.in_groups(SPLITS_AT_ONCE)))
        if len(found) and (self.midpoint or self.locating is not None):
            return self.locate(found.intervals)
        return found

    def locate(self, intervals: Intervals) -> Splits:
        """Return the best split of every interval, with its interval's score in the test."""
        return Splits.join(map(self._locate, intervals.in_groups(SPLITS_AT_ONCE)))

    def _locate(self, intervals: Intervals) -> Splits:
        owner, split = intervals.every_split()
        start, end = intervals.start[owner], intervals.end[owner]
        tested = self.score(start, split, end, self.testing).best_of_each(owner)
        if self.locating is None:
            return tested
        located = self.score(start, split, end, self.locating).best_of_each(owner)
        return Splits(tested.start, located.split, tested.end, tested.score)

    def _significant(self, intervals: Intervals) -> Splits:
        owner, split = tested_splits(intervals, self.midpoint)
        start, end = intervals.start[owner], intervals.end[owner]
        suspect = np.flatnonzero(self.sums.may_exceed(start, split, end, self.testing))
        if len(suspect) == 0:
            return Splits.join([])
        scored = self.score(start[suspect], split[suspect], end[suspect], self.testing)
        best = scored.best_of_each(owner[suspect])
        return best[best.score > 0]
