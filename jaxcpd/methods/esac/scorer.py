"""ESAC's test and estimator, for batches of intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.methods.esac.selection import narrowest_first, refine_changes
from jaxcpd.methods.esac.sums import LevelSums
from jaxcpd.runtime.progress import Advance
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.search.optimistic import best_splits
from jaxcpd.search.splits import Intervals, Splits
from jaxcpd.stats.esac import best_score

SPLITS_AT_ONCE = 1 << 17
ROWS_PER_ROUND = 1 << 14  # layers are screened together until a call is worth its overhead


def candidate_splits(
    sums: LevelSums, intervals: Intervals, limits: Floats, midpoint: bool
) -> Splits:
    """Return the tested splits, unscored, at which some level could be above its limit."""
    groups = intervals.in_groups(SPLITS_AT_ONCE)
    return Splits.join(sums.candidates(group, midpoint, limits) for group in groups)


@dataclass(frozen=True)
class Scorer:
    """Penalties are (series, level) tables: one to test for a change and one to locate it."""

    sums: LevelSums
    testing: Floats
    locating: Floats | None
    midpoint: bool
    search: str

    def changes(self, scan: Scan, refine: bool, advance: Advance) -> Splits:
        """Return the changes that the seeded intervals show, narrowest first."""
        edges = self.sums.blocks.edges
        layer_count = len(scan.layer_sizes(int(np.diff(edges).max())))

        def layers() -> Iterator[Intervals]:
            for layer in scan.layers(edges):
                yield layer
                advance(1 / layer_count)

        changes = narrowest_first(layers(), self.screen, self.confirm, ROWS_PER_ROUND)
        # Trying every split between neighbours is only two passes over the rows.
        relocate = replace(self, search="full").locate
        return refine_changes(changes, edges, relocate) if refine else changes

    def single_splits(self) -> Splits:
        """Return the best split of each whole series that has one."""
        return self.locate(next(Scan.SINGLE.layers(self.sums.blocks.edges)))

    def screen(self, intervals: Intervals) -> Splits:
        """Return every split whose score could be positive, of those that the search tries."""
        if self.search == "full" or len(intervals) == 0:
            return candidate_splits(self.sums, intervals, self.testing, self.midpoint)
        best = best_splits(self.search, partial(self._scores, self.testing), intervals)[0]
        return best[best.score > 0]

    def confirm(self, candidates: Splits) -> Splits:
        """Return the best split of each interval in which the test finds a change."""
        scores = self._scores(self.testing, candidates.start, candidates.split, candidates.end)
        best = replace(candidates, score=scores).best_of_each_interval()
        significant = best[best.score > 0]
        if len(significant) and (self.midpoint or self.locating is not None):
            return self.locate(significant.intervals)
        return significant

    def locate(self, intervals: Intervals) -> Splits:
        """Return the best split of every interval, with its interval's score in the test."""
        return Splits.join(map(self._locate, intervals.in_groups(SPLITS_AT_ONCE)))

    def _locate(self, intervals: Intervals) -> Splits:
        search = self.search if len(intervals) else "full"
        tested = best_splits(search, partial(self._scores, self.testing), intervals)[0]
        if self.locating is None:
            return tested
        located = best_splits(search, partial(self._scores, self.locating), intervals)[0]
        return replace(tested, split=located.split)

    def _scores(self, penalties: Floats, start: Ints, split: Ints, end: Ints) -> Floats:
        sums = self.sums.exact(start, split, end)
        return best_score(sums.T, penalties[self.sums.series_at(start)].T)
