"""Find the peak of a gain in O(log n) evaluations, for many intervals in lockstep.

Kovács, Li, Haubner, Munk and Bühlmann, "Optimistic search: change point estimation for
large-scale data via adaptive logarithmic queries", with the step size 1/2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.search.splits import Intervals, Splits

Gains = Callable[[Ints, Ints, Ints], Floats]  # from starts, splits and ends

SEARCHES = ("full", "naive", "advanced", "combined")
MAY_MISS = "The optimistic search tries few splits, so it can miss an interval's best one."
SMALLEST_BRACKET = 5


def best_splits(
    search: str, gains: Gains, intervals: Intervals, margin: Ints | int = 1
) -> tuple[Splits, Ints]:
    """Return each interval's best split found, and how many splits were evaluated for it.

    A split keeps `margin` rows on both sides, so no interval may be shorter than twice that.
    """
    if search == "full":
        splits = intervals.every_split(margin)
        counts = intervals.end - intervals.start - 2 * margin + 1
        return Splits(*splits, gains(*splits)).best_of_each_interval(), counts
    probe = Probe(gains, intervals, margin)
    low, high = probe.first - 1, probe.last + 1
    if search != "advanced":
        _narrow(probe, low, first_middle(low, high), high)
    if search != "naive":
        _narrow(probe, *dyadic_bracket(low, _best_dyadic_split(probe, low, high), high))
    return probe.best()


def first_middle(low: AnyArray, high: AnyArray) -> AnyArray:
    return ((2 * low + high) // 3).clip(min=low + 1)


def next_trial(low: AnyArray, middle: AnyArray, high: AnyArray) -> AnyArray:
    """Return the middle of the longer side."""
    xp, rightward = low.__array_namespace__(), high - middle > middle - low
    return xp.where(rightward, high - ((high - middle) >> 1), low + ((middle - low) >> 1))


def dyadic_bracket(low: AnyArray, middle: AnyArray, high: AnyArray) -> tuple[AnyArray, ...]:
    """Return the bracket around the best dyadic split."""
    xp = low.__array_namespace__()
    reach = xp.minimum(middle - low, high - middle)
    # No dyadic split lies next to the end, so the outermost bracket reaches all the way.
    outward = xp.where(reach < 4, reach, (reach + 1) // 2)
    inward = xp.minimum(reach + 1, high - low - reach)  # the halves were rounded down
    on_left = middle - low <= high - middle
    below, above = xp.where(on_left, outward, inward), xp.where(on_left, inward, outward)
    return middle - below, middle, middle + above


class Probe:
    """Evaluates one split in each of some intervals, and never the same split twice."""

    def __init__(self, gains: Gains, intervals: Intervals, margin: Ints | int) -> None:
        self.gains, self.intervals = gains, intervals
        self.first, self.last = intervals.start + margin, intervals.end - margin
        sizes = self.last - self.first + 1
        self.offsets = np.cumsum(sizes) - sizes - self.first
        self.turns = np.zeros(sizes.sum(), np.uint16)  # when each split was evaluated; 0 if never
        self.history: list[tuple[Ints, Ints, Floats]] = []
        self.values = np.empty((1 + 12 * int(sizes.max()).bit_length(), len(intervals)))

    def __call__(self, which: Ints, split: Ints) -> Floats:
        places = self.offsets[which] + split
        turns = self.turns[places]
        if len(new := np.flatnonzero(turns == 0)):
            owner, split = which[new], split[new]
            found = self.gains(self.intervals.start[owner], split, self.intervals.end[owner])
            self.history.append((owner, split, found))
            self.turns[places[new]] = turns[new] = turn = len(self.history)
            self.values[turn][owner] = found
        return self.values.take(turns * np.int64(len(self.intervals)) + which)

    def best(self) -> tuple[Splits, Ints]:
        """Return each interval's best split so far, and how many it has had evaluated."""
        best, score = self.first.copy(), np.full(len(self.first), -np.inf)
        counts = np.zeros(len(best), np.int64)
        for owner, split, found in self.history:
            better = np.flatnonzero(found > score[owner])
            best[owner[better]], score[owner[better]] = split[better], found[better]
            counts[owner] += 1
        return Splits(self.intervals.start, best, self.intervals.end, score), counts


def _narrow(probe: Probe, low: Ints, middle: Ints, high: Ints) -> None:
    """The naive search: probe the middle of the longer side, and keep the better bracket."""
    which: Any = np.arange(len(low))
    small = []
    value = probe(which, middle)
    while True:
        if (done := high - low <= SMALLEST_BRACKET).any():
            state: tuple[Any, ...] = which, low, middle, high, value
            small.append((which[done], low[done], high[done]))
            which, low, middle, high, value = (x[~done] for x in state)
        if len(which) == 0:
            break
        trial = next_trial(low, middle, high)
        found = probe(which, trial)
        better = found >= value
        middle, loser = np.where(better, trial, middle), np.where(better, middle, trial)
        low, high = np.where(loser < middle, loser, low), np.where(loser < middle, high, loser)
        value = np.maximum(found, value)
    which, low, high = map(np.concatenate, zip(*small, strict=True))
    for offset in range(1, SMALLEST_BRACKET):
        probe(which, np.minimum(low + offset, high - 1))


def _best_dyadic_split(probe: Probe, low: Ints, high: Ints) -> Ints:
    """Try the splits at 1/2, 1/4, 1/8, ... of the length from each end."""
    length, which = high - low, np.arange(len(low))
    best, value = low + length // 2, np.full(len(low), -np.inf)
    for halvings in range(1, int(length.max()).bit_length()):
        which = which[length[which] >> halvings >= min(halvings, 2)]
        step = length[which] >> halvings
        for split in (low[which] + step, high[which] - step):
            found = probe(which, split)
            better = found > value[which]
            best[which[better]], value[which[better]] = split[better], found[better]
    return best
