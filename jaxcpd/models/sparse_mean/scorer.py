"""ESAC's test and estimator, for batches of intervals."""

from dataclasses import replace

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.models.sparse_mean.sums import LevelSums
from jaxcpd.search.splits import Intervals, Splits

SPLITS_AT_ONCE = 1 << 17


def suspect_splits(sums: LevelSums, intervals: Intervals, limits: Floats, midpoint: bool) -> Splits:
    """Return the tested splits, unscored, at which some level could be above its limit."""

    def screen(group: Intervals) -> Splits:
        if midpoint:
            start, split, end = group.start, (group.start + group.end) // 2, group.end
        else:
            start, split, end = group.every_split()
        kept = np.flatnonzero(sums.may_exceed(start, split, end, limits))
        return Splits(start[kept], split[kept], end[kept], np.zeros(len(kept)))

    return Splits.join(map(screen, intervals.in_groups(SPLITS_AT_ONCE)))


class Scorer:
    """Penalties are (series, level) tables: one to test for a change and one to locate it."""

    def __init__(
        self, sums: LevelSums, testing: Floats, locating: Floats | None, midpoint: bool = False
    ) -> None:
        self.sums, self.testing, self.locating, self.midpoint = sums, testing, locating, midpoint

    def screen(self, intervals: Intervals) -> Splits:
        """Return every split whose score could be positive."""
        return suspect_splits(self.sums, intervals, self.testing, self.midpoint)

    def confirm(self, suspects: Splits) -> Splits:
        """Return the best split of each interval in which the test finds a change."""
        best = self._best(suspects.start, suspects.split, suspects.end, self.testing)
        found = best[best.score > 0]
        if len(found) and (self.midpoint or self.locating is not None):
            return self.locate(found.intervals)
        return found

    def locate(self, intervals: Intervals) -> Splits:
        """Return the best split of every interval, with its interval's score in the test."""
        return Splits.join(map(self._locate, intervals.in_groups(SPLITS_AT_ONCE)))

    def _locate(self, intervals: Intervals) -> Splits:
        splits = intervals.every_split()
        tested = self._best(*splits, self.testing)
        if self.locating is None:
            return tested
        return replace(tested, split=self._best(*splits, self.locating).split)

    def _best(self, start: Ints, split: Ints, end: Ints, penalties: Floats) -> Splits:
        scores = penalised(
            self.sums.exact(start, split, end), penalties[self.sums.series_at(start)]
        )
        return Splits(start, split, end, scores.max(axis=1)).best_of_each_interval()


def penalised(sums: Floats, penalties: Floats) -> Floats:
    """Return (split, level) scores. A level with no column over its cut cannot locate a change."""
    scores = sums - penalties
    scores[:, 1:][sums[:, 1:] == 0] = -np.inf
    return scores
