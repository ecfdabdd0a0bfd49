"""A second look at the changes, once each has been tested in every column."""

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.regression import Plan
from jaxcpd.inference.columns import discoveries
from jaxcpd.inference.profiles import Profile
from jaxcpd.wide import placing
from jaxcpd.wide.attribution import CARRYING_SQUARE, Attribution, Attributor
from jaxcpd.wide.changes import Change, spans_of, with_change
from jaxcpd.wide.preparation import Prepared

LEAST_SURPRISE = 7.0  # that a change must have at its own row
MOST_MOVED = 8  # columns of one change; with more it is an event that they share
REACH = 8  # rows on each side
BETTER_ROW = 16.0  # the gain in a column's variances by which its own row must win


def confirmed(changes: list[Change], attributor: Attributor, plan: Plan) -> list[Change]:
    """Drop the changes that the final noise explains, and the events that end where they began.

    Two changes within a few rows weaken each other, so the weaker goes first.
    """
    while changes:
        surprises = attributor.of(changes).surprises.copy()
        surprises[[x.is_given or x.is_by_regression for x in changes]] = np.inf
        spans = spans_of(changes)
        is_near = spans[1:, 0] - spans[:-1, 1] <= plan.spacing.longest_spike
        before = np.append(-np.inf, np.where(is_near, surprises[:-1], -np.inf))
        after = np.append(np.where(is_near, surprises[1:], -np.inf), -np.inf)
        is_weaker = (before > surprises) | (after >= surprises)
        is_alone = np.isneginf(before) & np.isneginf(after)
        is_gone = (is_weaker | is_alone) & (surprises < LEAST_SURPRISE)
        if not is_gone.any():
            break
        changes = [change for change, goes in zip(changes, is_gone, strict=True) if not goes]
    return changes


def placed_again(
    changes: list[Change], attribution: Attribution, weights: Floats, plan: Plan
) -> list[Change]:
    """Place each sudden step by all its columns, of which a narrow window may have seen one."""
    placed, limits = list(changes), [*(change.start for change in changes[1:]), len(weights)]
    for k, (change, gains) in enumerate(zip(changes, attribution.gains, strict=True)):
        is_sought_step = not (change.is_bend or change.is_given or change.is_by_regression)
        # A weak step in all columns was placed by all of them already.
        is_sparse = gains[gains > CARRYING_SQUARE].sum() > (gains - 1).sum() / 2
        if not (is_sought_step and is_sparse and change.start == change.end):
            continue
        width = int(attribution.widths[k, gains.argmax()])
        first = max(change.row - width, placed[k - 1].end if k else 0)
        last = min(change.row + width, limits[k])
        series = attribution.series[k, first:last].astype(np.float64)
        of_rows, rows = placing.step_gains(series, weights[first:last]), np.arange(first + 1, last)
        has_room = np.minimum(rows - first, last - rows) >= plan.spacing.outer
        is_open = has_room & (abs(rows - change.row) <= change.width) & (of_rows > 0)
        if is_open.any():
            row = int(rows[np.where(is_open, of_rows, 0).argmax()])
            peak = (gains[gains > CARRYING_SQUARE] - 1).sum() / 2
            profile = Profile(rows, peak * of_rows / of_rows.max())
            placed[k] = change._replace(start=row, end=row, row=row, profile=profile)
    return placed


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
        values, weights = prepared.on_host(tiles.rows[first:last], columns), np.ones(last - first)
        for column, series in zip(columns, values.T, strict=True):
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
