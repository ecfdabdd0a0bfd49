"""A column that is unlike the others has no reference in the table, and is fitted by itself."""

import math

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.decomposition.decompose import Given, decompose
from jaxcpd.decomposition.regression import Plan
from jaxcpd.runtime.lockstep import Schedule, on_numpy
from jaxcpd.wide.changes import Change, with_change
from jaxcpd.wide.preparation import Prepared
from jaxcpd.wide.scanner import Scanner

MOST_OUTSIDERS = 8  # more are each other's reference
# An outsider's variance grows more than the median column's: in median deviations, and in all.
DEVIATIONS, LEAST_SURPLUS = 10.0, 1.5
# In a table of so few columns, whose growths have such a median deviation, no two are alike.
MOST_MIXED, MIXED_DEVIATION = 2 * MOST_OUTSIDERS, 0.5
SUDDEN_SHARE = 0.05  # of the rows; a slower rise is the drift that made its column an outsider


def with_outsiders(
    changes: list[Change], scanner: Scanner, prepared: Prepared, given: Given, plan: Plan
) -> list[Change]:
    """Add the steps that the one-column regression finds in the outsiders."""
    columns = outsiders(scanner)
    level = plan.false_alarm / max(len(columns), 1)
    alone = plan._replace(
        false_alarm=level, n_changes=None, schedule=Schedule.ALONE, tests_known=False
    )
    for column in columns:
        # What the pass or another outsider has shown is no news in this one.
        shown = [x.row for x in changes if x.is_by_regression or x.is_given or column in x.columns]
        for found in on_numpy(decompose(_column(column, shown, prepared, given), alone)).changes:
            if found.is_bend or found.end - found.start > SUDDEN_SHARE * prepared.tiles.n:
                continue
            new = Change(
                start=found.row,
                end=found.row,
                row=found.row,
                surprise=-math.log(max(found.p_value * len(columns), 1e-300)),
                is_bend=False,
                width=0,
                columns=np.array([column]),
                profile=found.profile,
                is_by_regression=True,
            )
            changes = with_change(changes, new, plan)
    return changes


def outsiders(scanner: Scanner) -> Ints:
    """Return them from the strangest down, or none if they are many."""
    variances, peers = scanner.noise.variance, np.flatnonzero(scanner.is_peer)
    if len(peers) == 0:
        return peers
    growth = np.log(variances[scanner.long_run_level, peers] / variances[0, peers])
    order, deviation = peers[np.argsort(-growth)], np.median(abs(growth - np.median(growth)))
    if len(peers) <= MOST_MIXED and deviation > MIXED_DEVIATION:  # white noise is the reference
        return order[: min(np.count_nonzero(growth > LEAST_SURPLUS), MOST_OUTSIDERS)]
    least = np.median(growth) + max(DEVIATIONS * deviation, LEAST_SURPLUS)
    count = np.count_nonzero(growth > least)
    return order[: count if count <= MOST_OUTSIDERS else 0]


def _column(column: int, known: list[int], prepared: Prepared, given: Given) -> Given:
    """Return one column in the rows that were searched, with the `known` changes that it spans."""
    rows = prepared.tiles.rows
    weights = np.ones(len(rows)) if given.weights is None else given.weights[rows]
    weights = weights if given.gaps is None else weights * ~given.gaps[rows, column]
    readings = np.flatnonzero(weights)
    places = np.setdiff1d(readings.searchsorted(known), [0, len(readings)])
    values, periods = prepared.tiles.on_host(rows, np.array([column])), prepared.seasons.periods
    return Given(values, given.clock.at(rows), weights, periods=periods, known=readings[places])
