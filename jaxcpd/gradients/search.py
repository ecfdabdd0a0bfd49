"""Changes among the blocks: added while a window passes, then dropped until all pass."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, best_in_groups
from jaxcpd.gradients.scanner import FEWEST_BLOCKS, Scanner, as_windows, widths_for, windows_in
from jaxcpd.inference.p_values import not_rejected
from jaxcpd.inference.resampling import gumbel_tail

PROPOSING = 0.1  # the p-value at which a change is tried
CERTAIN = 1e-6  # and below which it is taken out of the noise; a doubtful one may be noise itself


class Search(NamedTuple):
    """A split s stands for a change in block s - 1 or s, so both belong to neither segment."""

    scanner: Scanner
    false_alarm: float
    margin: int  # the fewest blocks between a split and the end of its segment

    def significant(self) -> tuple[Ints, Floats]:
        """Return the splits and their scores."""
        splits = self._proposed(np.empty(0, np.int64))
        if len(splits):
            is_certain = gumbel_tail(self._tested(splits)) < CERTAIN
            self.scanner.resample_residuals(self.segments(splits[is_certain]))
            splits = self._proposed(splits) if is_certain.any() else splits
        confirmed, scores = self._confirmed(splits)
        if 0 < len(confirmed) < len(splits):  # a false change may have hidden a true one
            return self._confirmed(self._proposed(confirmed))
        return confirmed, scores

    def p_value(self, scores: Floats) -> float:
        """Return that of no change at all, given the scores of the significant splits."""
        if len(scores):
            return float(gumbel_tail(scores.max()))
        _, of_best = self._best_windows(np.empty(0, np.int64))
        return not_rejected(float(gumbel_tail(of_best).min(initial=1)), self.false_alarm)

    def counted(self, splits: Ints, scores: Floats, count: int) -> tuple[Ints, Floats]:
        """Go on from the significant splits to so many, or as many as have room."""
        while len(splits) > count:
            splits = np.delete(splits, scores.argmin())
            scores = self._tested(splits)
        while len(splits) < count:
            windows, scores = self._best_windows(splits)
            if len(windows) == 0:
                break
            splits = self._with_splits_in(windows[[scores.argmax()]], splits)
        return splits, self._tested(splits)

    def segments(self, splits: Ints) -> Ints:
        starts, ends = np.append(0, splits + 1), np.append(splits - 1, self.scanner.table.length)
        return np.stack([starts, ends], axis=1)

    def _proposed(self, splits: Ints) -> Ints:
        while True:
            windows, scores = self._best_windows(splits)
            passing = windows[gumbel_tail(scores) <= max(self.false_alarm, PROPOSING)]
            if len(passing) == 0:
                return splits
            splits = self._with_splits_in(passing, splits)

    def _best_windows(self, splits: Ints) -> tuple[Ints, Floats]:
        """Return the best window of each segment that has room, and its score."""
        return self._best_of([windows_in(a, b, self.margin) for a, b in self.segments(splits)])

    def _with_splits_in(self, windows: Ints, splits: Ints) -> Ints:
        """Add the best split of each window."""
        segments = self.segments(splits)[splits.searchsorted(windows[:, 1])]
        firsts = np.maximum(windows[:, 0] + FEWEST_BLOCKS, segments[:, 0] + self.margin)
        lasts = np.minimum(windows[:, 3] - FEWEST_BLOCKS, segments[:, 1] - self.margin)
        tried = map(np.arange, firsts, lasts + 1)
        groups = [as_windows(a, x, x, e) for (a, _, _, e), x in zip(windows, tried, strict=True)]
        return np.union1d(splits, self._best_of(groups)[0][:, 1])

    def _best_of(self, groups: list[Ints]) -> tuple[Ints, Floats]:
        windows = np.concatenate(groups)
        if len(windows) == 0:
            return windows, np.empty(0)
        scores = self.scanner.scores(windows)
        best = best_in_groups(np.repeat(np.arange(len(groups)), list(map(len, groups))), scores)
        return windows[best], scores[best]

    def _confirmed(self, splits: Ints) -> tuple[Ints, Floats]:
        """Thin out the changes that fail, until all pass."""
        while True:
            scores = self._tested(splits)
            is_weak = gumbel_tail(scores) > self.false_alarm
            if not is_weak.any():
                return splits, scores
            splits = self._thinned(splits, np.where(is_weak, scores, np.inf))

    def _thinned(self, splits: Ints, of_weak: Floats) -> Ints:
        """Drop the weakest. A weak neighbour may stand for the same change, so it moves."""
        padded = np.pad(of_weak, 1, constant_values=np.inf)
        weakest = np.flatnonzero((of_weak < padded[:-2]) & (of_weak <= padded[2:]))
        neighbours = np.where(padded[weakest] < padded[weakest + 2], weakest - 1, weakest + 1)
        moving = neighbours[np.isfinite(padded[neighbours + 1])]
        kept = np.delete(splits, np.append(weakest, moving))
        if len(moving) == 0:
            return kept
        starts, ends = self.segments(kept)[np.unique(kept.searchsorted(splits[moving]))].T
        return self._with_splits_in(as_windows(starts, starts, starts, ends), kept)

    def _tested(self, splits: Ints) -> Floats:
        """Score each change by its best window between its neighbours."""
        if len(splits) == 0:
            return np.empty(0)
        segments = self.segments(splits)
        self.scanner.allow_for_dependence(segments)
        groups = []
        for split, start, end in zip(splits, segments[:-1, 0], segments[1:, 1], strict=True):
            widths = widths_for(end - start)
            first, last = (split - widths).clip(min=start), (split + widths).clip(max=end)
            groups.append(as_windows(first, split, split, last))
        return self._best_of(groups)[1]
