"""The binary segmentation family: search intervals, select among their splits, refine.

The steps are written once, for NumPy's arrays and for JAX's. A `Searcher` gives them their gains,
and says what a list of changes is: exactly as long as it needs to be, or padded to a fixed length.
"""

from typing import NamedTuple, Protocol

import numpy as np

from jaxcpd.arrays import AnyArray
from jaxcpd.search.splits import Intervals, Splits
from jaxcpd.stats.along_time import namespace, repeat_while

STRADDLE = 3  # times min_size


class Rules(NamedTuple):
    """Of the series that some rows lie in."""

    first: AnyArray
    last: AnyArray  # its end, where any padding of a list of changes lies too
    min_size: AnyArray
    shortest: AnyArray  # interval
    threshold: AnyArray


class Found(NamedTuple):
    splits: Splits
    evaluations: AnyArray  # of a gain, for each series


class Searcher(Protocol):
    """An interval that is not `due` is not worked on, and scores -inf."""

    def rules_at(self, rows: AnyArray) -> Rules: ...

    def gains(self, start: AnyArray, split: AnyArray, end: AnyArray, due: AnyArray) -> AnyArray: ...

    def best(self, intervals: Intervals, due: AnyArray) -> Found:
        """Search each interval for its best split."""

    def best_among(self, intervals: Intervals, rows: Intervals, due: AnyArray) -> Splits:
        """Try every one of these `rows` as the interval's split."""

    def listed(self, splits: Splits, chosen: AnyArray) -> Splits:
        """Return the chosen ones as a list of changes, in order."""

    def accepted(self, candidates: Splits, order: AnyArray, passes: AnyArray) -> Splits:
        """Take each that passes in this order, unless its interval holds one taken before."""


def from_intervals(searcher: Searcher, intervals: Intervals, narrowest: bool) -> Found:
    """Return the changes that some overlapping intervals show."""
    candidates, evaluations = searcher.best(intervals, intervals.end > intervals.start)
    passes = candidates.score > searcher.rules_at(candidates.start).threshold
    changes = searcher.accepted(candidates, ranked(searcher, candidates, narrowest), passes)
    return Found(changes, evaluations)


def ranked(searcher: Searcher, candidates: Splits, narrowest: bool) -> AnyArray:
    """Return their order by gain, or by length and then gain.

    A split at its margin may stand for a change within the margin, so it waits for wider ones.
    """
    start, split, end, score = candidates.fields
    xp, margin = namespace(split), searcher.rules_at(start).min_size
    is_pinned = (xp.minimum(split - start, end - split) <= margin) & (margin > 1)
    return xp.lexsort([-score, end - start, is_pinned] if narrowest else [-score])


def split_recursively(searcher: Searcher, whole: Intervals) -> Found:
    """Plain binary segmentation: split every segment whose best gain is over the threshold."""
    xp = namespace(whole.start)

    def significant(segments: Intervals, due: AnyArray) -> Found:
        rules = searcher.rules_at(segments.start)
        is_long = segments.end - segments.start >= rules.shortest
        splits, evaluations = searcher.best(segments, due & is_long)
        return Found(searcher.listed(splits, splits.score > rules.threshold), evaluations)

    def one_level(state: tuple[Found, Splits]) -> tuple[Found, Splits]:
        (changes, evaluations), newest = state
        newest, more = significant(halves(newest), xp.tile(_are_changes(searcher, newest), 2))
        both = Splits(*map(xp.concatenate, zip(changes.fields, newest.fields, strict=True)))
        return Found(
            searcher.listed(both, _are_changes(searcher, both)), evaluations + more
        ), newest

    first = significant(whole, whole.end > whole.start)
    goes_on = lambda state: _are_changes(searcher, state[1]).any()  # noqa: E731
    return repeat_while(goes_on, one_level, (first, first.splits), xp)[0]


def settled(searcher: Searcher, found: Found) -> Found:
    """Mend, prune and refine the changes that a threshold has given."""
    changes = without_redundant(searcher, without_straddles(searcher, found.splits))
    changes, evaluations = refined(searcher, changes)
    return Found(without_redundant(searcher, changes), found.evaluations + evaluations)


def refined(searcher: Searcher, changes: Splits) -> Found:
    """Search again for each change, between the midpoints to its neighbours."""
    xp, points, rules = namespace(changes.split), changes.split, searcher.rules_at(changes.split)
    around = between_neighbours(searcher, changes)
    start = xp.where(around.start > rules.first, (around.start + points) // 2, around.start)
    end = xp.where(around.end < rules.last, (around.end + points) // 2, around.end)
    is_new = (start != changes.start) | (end != changes.end)
    moves = is_new & (xp.minimum(points - start, end - points) >= rules.min_size)
    relocated, evaluations = searcher.best(Intervals(start, end), moves)
    # An optimistic search can miss the present row.
    held = Splits(start, points, end, searcher.gains(start, points, end, moves))
    best = _where(held.score > relocated.score, held, relocated)
    return Found(_where(moves, best, changes), evaluations)


def without_straddles(searcher: Searcher, changes: Splits) -> Splits:
    """Put one change in place of two close ones around it, unless the second passes too.

    An interval that holds a change within its margin can only split beside it.
    """
    xp = namespace(changes.split)

    def one_round(state: tuple[Splits, AnyArray]) -> tuple[Splits, AnyArray]:
        changes, left = state[0], state[0].split
        rules, around = searcher.rules_at(left), between_neighbours(searcher, changes)
        start, right, end = around.start, around.end, _next(around.end, 0)
        is_close = (right < rules.last) & (right - left < STRADDLE * rules.min_size)
        one = searcher.best_among(Intervals(start, end), Intervals(left, right + 1), is_close)
        two = searcher.gains(start, left, end, is_close) + searcher.gains(
            left, right, end, is_close
        )
        is_better = is_close & (one.score + rules.threshold >= two)
        is_better &= (left < one.split) & (one.split < right)
        # Two pairs must not share a neighbour.
        earlier = _previous(is_better, False)
        chosen = is_better & ~earlier & ~_previous(earlier, False)
        stays = _are_changes(searcher, changes) & ~_previous(chosen, False)
        return searcher.listed(_where(chosen, one, changes), stays), chosen.any()

    return repeat_while(lambda state: state[1], one_round, _opening(searcher, changes), xp)[0]


def without_redundant(searcher: Searcher, changes: Splits) -> Splits:
    """Drop changes whose gain between their neighbours is under the threshold, weakest first."""
    xp = namespace(changes.split)

    def one_round(state: tuple[Splits, AnyArray]) -> tuple[Splits, AnyArray]:
        changes, is_change = state[0], _are_changes(searcher, state[0])
        rules, around = searcher.rules_at(changes.split), between_neighbours(searcher, changes)
        gains = searcher.gains(around.start, changes.split, around.end, is_change)
        before = xp.where(around.start > rules.first, _previous(gains, 0), np.inf)
        after = xp.where(around.end < rules.last, _next(gains, 0), np.inf)
        is_weakest = is_change & (gains <= rules.threshold) & (gains <= before) & (gains < after)
        return searcher.listed(changes, is_change & ~is_weakest), is_weakest.any()

    return repeat_while(lambda state: state[1], one_round, _opening(searcher, changes), xp)[0]


def between_neighbours(searcher: Searcher, changes: Splits) -> Intervals:
    """Return the interval around each change, up to the next one or to its series' end."""
    xp, points, rules = namespace(changes.split), changes.split, searcher.rules_at(changes.split)
    start = xp.maximum(_previous(points, 0), rules.first)
    return Intervals(start, xp.minimum(_next(points, np.iinfo(points.dtype).max), rules.last))


def halves(splits: Splits) -> Intervals:
    xp, (start, split, end, _) = namespace(splits.split), splits.fields
    return Intervals(xp.concatenate([start, split]), xp.concatenate([split, end]))


def _opening(searcher: Searcher, changes: Splits) -> tuple[Splits, AnyArray]:
    """Return the first state of a loop that goes on for as long as a round alters the changes."""
    return changes, _are_changes(searcher, changes).any()


def _are_changes(searcher: Searcher, splits: Splits) -> AnyArray:
    return splits.split < searcher.rules_at(splits.split).last


def _where(condition: AnyArray, chosen: Splits, others: Splits) -> Splits:
    pairs = zip(chosen.fields, others.fields, strict=True)
    return Splits(*(namespace(condition).where(condition, *pair) for pair in pairs))


def _previous(values: AnyArray, fill: float) -> AnyArray:
    xp = namespace(values)
    return xp.concatenate([xp.full(1, fill, values.dtype), values])[:-1]


def _next(values: AnyArray, fill: float) -> AnyArray:
    xp = namespace(values)
    return xp.concatenate([values, xp.full(1, fill, values.dtype)])[1:]
