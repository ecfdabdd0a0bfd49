"""The list of changes. A change is a row and the columns that carry it."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.decomposition.regression import Plan
from jaxcpd.inference.profiles import Profile

FEW_COLUMNS = 3


class Change(NamedTuple):
    start: int  # the first row that it takes, and the first that is wholly after it
    end: int
    row: int
    surprise: float  # -log of its p-value
    is_bend: bool
    width: int  # of the window that found it
    columns: Ints  # the strongest ones
    profile: Profile | None
    is_given: bool = False
    is_by_regression: bool = False  # which found it in its one column

    @staticmethod
    def given(row: int, is_bend: bool) -> "Change":
        return Change(row, row, row, np.inf, is_bend, 0, np.empty(0, np.int64), None, True)


def spans_of(changes: list[Change]) -> Ints:
    return np.array([change[:2] for change in changes], np.int64).reshape(-1, 2)


def with_change(
    changes: list[Change], new: Change, plan: Plan, is_own: bool = False
) -> list[Change]:
    """Add a change. If it belongs to the event of a neighbour, that one takes its rows too.

    One that `is_own` is known to be an event by itself.
    """
    place = sum(change.row < new.row for change in changes)
    neighbours = range(max(place - 1, 0), min(place + 1, len(changes)))
    for k in sorted(neighbours, key=lambda k: _distance(changes[k], new)):
        old = changes[k]
        if _distance(old, new) < plan.spacing.outer:
            return changes
        if not is_own and _distance(old, new) <= _reach(old, new, plan):
            joined = old._replace(start=min(old.start, new.row), end=max(old.end, new.row))
            return [*changes[:k], joined, *changes[k + 1 :]]
    return [*changes[:place], new, *changes[place:]]


def _distance(old: Change, new: Change) -> int:
    return max(old.start - new.row, new.row - old.end)


def _reach(old: Change, new: Change, plan: Plan) -> int:
    """Return up to what distance two changes are one event.

    They are none if the user has said how short a segment may be, or if each has a few columns of
    its own. A bend beside a change is the end of its transition.
    """
    are_few = max(len(old.columns), len(new.columns)) <= FEW_COLUMNS
    are_own = are_few and len(np.intersect1d(old.columns, new.columns)) == 0
    inner, outer, longest_spike = plan.spacing
    if are_own or old.is_given or inner == outer:
        return 0
    if new.is_bend:
        return max(old.width, new.width) // (1 + old.is_bend)
    return max(longest_spike, min(new.width, 2 * longest_spike))
