"""A second look at the changes, once each has been tested in every column."""

import numpy as np

from jaxcpd.decomposition.regression import Plan
from jaxcpd.inference.columns import discoveries
from jaxcpd.inference.profiles import Profile
from jaxcpd.wide import placing
from jaxcpd.wide.attribution import Attribution
from jaxcpd.wide.changes import Change, with_change
from jaxcpd.wide.preparation import Prepared

LEAST_SURPRISE = 7.0  # that a change must have at its own row
MOST_MOVED = 8  # columns of one change; with more it is an event that they share
REACH = 8  # rows on each side
BETTER_ROW = 16.0  # the gain in a column's variances by which its own row must win


def confirmed(changes: list[Change], attribution: Attribution) -> list[Change]:
    """Drop the changes that the final noise explains, and the events that end where they began."""
    pairs = zip(changes, attribution.surprises, strict=True)
    return [
        x for x, surprise in pairs if x.is_given or x.is_by_regression or surprise > LEAST_SURPRISE
    ]


def at_own_rows(
    changes: list[Change], attribution: Attribution, prepared: Prepared, plan: Plan
) -> list[Change]:
    """Give a column a change of its own, if its step plainly lies beside the one that names it.

    The windows between two such steps are too short for the scan to tell them apart.
    """
    tiles, revised = prepared.tiles, changes
    for change, gains in zip(changes, attribution.gains, strict=True):
        columns = discoveries(gains)
        if change.is_bend or change.is_given or not 1 < len(columns) <= MOST_MOVED:
            continue
        first, last = max(change.row - REACH, 0), min(change.row + REACH, tiles.n)
        values, weights = tiles.on_host(tiles.rows[first:last], columns), np.ones(last - first)
        for column, series in zip(columns, values.T / prepared.units[columns, None], strict=True):
            of_rows = np.maximum(*(placing.step_gains(x, weights) for x in (series, -series)))
            variance = max((series.var() * len(series) - of_rows.max()) / (len(series) - 2), 1)
            row = first + 1 + int(of_rows.argmax())
            is_better = of_rows.max() - of_rows[change.row - first - 1] > BETTER_ROW * variance
            if is_better and min(row, tiles.n - row) > plan.spacing.longest_spike:
                new = change._replace(
                    start=row,
                    end=row,
                    row=row,
                    columns=np.array([column]),
                    profile=Profile.even(row, row),
                )
                sudden = change._replace(start=change.row, end=change.row)
                revised = [sudden if x is change else x for x in revised]
                revised = with_change(revised, new, plan, is_own=True)
    return revised


def as_bends(changes: list[Change], n: int, plan: Plan) -> list[Change]:
    """For lines that must meet: make each step two bends, or one where there is no room."""
    bends: list[Change] = []
    gap, limits = plan.spacing.inner, [*(change.start for change in changes[1:]), n]
    for change, limit in zip(changes, limits, strict=False):
        first = change.row if change.is_bend else change.start
        second = max(change.end, first + gap)
        rows = [first] if change.is_bend or second + gap > limit else [first, second]
        bends += [change._replace(start=row, end=row, row=row, is_bend=True) for row in rows]
    return bends
