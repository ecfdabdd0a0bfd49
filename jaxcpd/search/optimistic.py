"""Find the peak of a gain in O(log n) evaluations, for many intervals in lock step.

Kovács, Li, Haubner, Munk and Bühlmann, "Optimistic search: change point estimation for
large-scale data via adaptive logarithmic queries", with the step size 1/2. The steps are written
once, for NumPy's arrays and for JAX's: an interval that is done stands still.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.search.at_once import Best
from jaxcpd.search.splits import Intervals, Splits
from jaxcpd.stats.along_time import namespace, repeat_while

Gains = Callable[[Ints, Ints, Ints], Floats]  # from starts, splits and ends
# The gain at one split of each interval, or -inf where the interval is not active.
Probe = Callable[[AnyArray, AnyArray], AnyArray]
SEARCHES = ("full", "naive", "advanced", "combined")
MAY_MISS = "The optimistic search tries few splits, so it can miss an interval's best one."
SMALLEST_BRACKET = 5


class Bracket(NamedTuple):
    """The peak is sought strictly between `low` and `high`."""

    low: AnyArray
    middle: AnyArray
    high: AnyArray

    @property
    def is_wide(self) -> AnyArray:
        return self.high - self.low > SMALLEST_BRACKET


def best_splits(
    search: str, gains: Gains, intervals: Intervals, margin: Ints | int = 1
) -> tuple[Splits, Ints]:
    """Return each interval's best split found, and how many splits were evaluated for it.

    A split keeps `margin` rows on both sides, so no interval may be shorter than twice that.
    """
    start, end = intervals.start, intervals.end
    if search == "full":
        splits = intervals.every_split(margin)
        counts = end - start - 2 * margin + 1
        return Splits(*splits, gains(*splits)).best_of_each_interval(), counts
    probe = RememberingProbe(gains, intervals, margin)
    nothing = Best(np.full(len(start), -np.inf), start + margin)
    best, _ = optimistic_search(search, probe, nothing, start + margin - 1, end - margin + 1)
    return Splits(start, best.split, end, best.score), probe.counts


def optimistic_search(
    search: str, probe: Probe, best: Best, low: AnyArray, high: AnyArray
) -> tuple[Best, AnyArray]:
    """Improve on `best` with splits strictly between `low` and `high`. Also count the probes."""
    probes = 0 * low
    if search != "advanced":
        first = ((2 * low + high) // 3).clip(min=low + 1)
        best, probes = _narrowed(probe, best, Bracket(low, first, high), probes)
    if search != "naive":
        bracket, probes = _dyadic_bracket(probe, best, low, high, probes)
        best, probes = _narrowed(probe, best, bracket, probes)
    return best, probes


class RememberingProbe:
    """A `Probe` on the host, which evaluates no split twice and counts the evaluations."""

    def __init__(self, gains: Gains, intervals: Intervals, margin: Ints | int) -> None:
        self.gains, self.intervals = gains, intervals
        first, last = intervals.start + margin, intervals.end - margin
        sizes = last - first + 1
        self.offsets = np.cumsum(sizes) - sizes - first
        self.turns = np.zeros(sizes.sum(), np.uint16)  # when each split was evaluated; 0 if never
        self.values = np.empty((2 + 12 * int(sizes.max()).bit_length(), len(intervals)))
        self.values[0], self.turn = -np.inf, 0
        self.counts = np.zeros(len(intervals), np.int64)

    def __call__(self, split: Ints, is_active: AnyArray) -> Floats:
        places = self.offsets + split
        turns = self.turns.take(places, mode="clip") * is_active
        is_new = (turns == 0) & is_active
        if len(new := np.flatnonzero(is_new)):
            start, end = self.intervals.start[new], self.intervals.end[new]
            self.turn += 1
            self.values[self.turn, new] = self.gains(start, split[new], end)
            turns[new] = self.turns[places[new]] = self.turn
            self.counts += is_new
        return self.values[turns, np.arange(len(turns))]


def _narrowed(
    probe: Probe, best: Best, bracket: Bracket, probes: AnyArray
) -> tuple[Best, AnyArray]:
    """The naive search: probe the middle of the longer side, and keep the better bracket."""
    xp = namespace(bracket.low)

    def halve(state: tuple[Bracket, AnyArray, AnyArray]) -> tuple[Bracket, AnyArray, AnyArray]:
        (low, middle, high), value, probes = state
        is_wide, rightward = state[0].is_wide, high - middle > middle - low
        trial = xp.where(rightward, high - ((high - middle) >> 1), low + ((middle - low) >> 1))
        probed = probe(trial, is_wide)
        wins = is_wide & (probed >= value)
        winner = xp.where(wins, trial, middle)
        loser = xp.where(wins, middle, trial)
        low = xp.where(is_wide & (loser < winner), loser, low)
        high = xp.where(is_wide & (loser >= winner), loser, high)
        return Bracket(low, winner, high), xp.maximum(probed, value), probes + is_wide

    def try_next(state: tuple[AnyArray, Best]) -> tuple[AnyArray, Best]:
        split, best = state
        return split + 1, _better(best, split, probe(split, split < bracket.high))

    start = bracket, probe(bracket.middle, True), probes + 1
    bracket, _, probes = repeat_while(lambda state: state[0].is_wide.any(), halve, start, xp)
    rest = bracket.low + 1, best
    _, best = repeat_while(lambda state: (state[0] < bracket.high).any(), try_next, rest, xp)
    return best, probes + bracket.high - bracket.low - 1


def _dyadic_bracket(
    probe: Probe, like: Best, low: AnyArray, high: AnyArray, probes: AnyArray
) -> tuple[Bracket, AnyArray]:
    """Try the splits at 1/2, 1/4, 1/8, ... of the length from each end, and bracket the best."""
    xp, length = namespace(low), high - low

    def is_due(turn: AnyArray) -> AnyArray:
        return length >> (turn // 2) >= xp.minimum(turn // 2, 2)

    def try_next(state: tuple[AnyArray, Best, AnyArray]) -> tuple[AnyArray, Best, AnyArray]:
        turn, best, probes = state
        step = length >> (turn // 2)
        split = xp.where(turn % 2 == 0, low + step, high - step)
        return turn + 1, _better(best, split, probe(split, is_due(turn))), probes + is_due(turn)

    start = xp.int32(2), Best(xp.full_like(like.score, -np.inf), low + length // 2), probes
    _, (_, middle), probes = repeat_while(lambda state: is_due(state[0]).any(), try_next, start, xp)
    reach = xp.minimum(middle - low, high - middle)
    # No dyadic split lies next to the end, so the outermost bracket reaches all the way.
    outward = xp.where(reach < 4, reach, (reach + 1) // 2)
    inward = xp.minimum(reach + 1, length - reach)  # the halves were rounded down
    on_left = middle - low <= high - middle
    below = xp.where(on_left, outward, inward)
    above = xp.where(on_left, inward, outward)
    return Bracket(middle - below, middle, middle + above), probes


def _better(best: Best, split: AnyArray, score: AnyArray) -> Best:
    xp, wins = namespace(split), score > best.score
    return Best(xp.where(wins, score, best.score), xp.where(wins, split, best.split))
