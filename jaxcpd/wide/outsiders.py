"""A column that is unlike all the others has no reference in the table, and is fitted by itself."""

import math

import numpy as np

from jaxcpd.decomposition.decompose import Given, decompose
from jaxcpd.decomposition.regression import Plan
from jaxcpd.runtime.lockstep import on_numpy
from jaxcpd.wide.changes import Change, with_change
from jaxcpd.wide.preparation import Prepared
from jaxcpd.wide.scanner import Scanner

MOST_OUTSIDERS = 3  # more are each other's reference
# An outsider's variance grows more than the median column's: in median deviations, and in all.
DEVIATIONS, LEAST_SURPLUS = 10.0, 1.5


def with_outsiders(
    changes: list[Change], scanner: Scanner, prepared: Prepared, given: Given, plan: Plan
) -> list[Change]:
    """Add the changes that the one-column regression finds in the outsiders."""
    tiles = prepared.tiles
    variances, peers = scanner.noise.variance, np.flatnonzero(scanner.is_peer)
    if len(peers) == 0:
        return changes
    growth = np.log(variances[scanner.long_run_level, peers] / variances[0, peers])
    growth -= np.median(growth)
    columns = peers[growth > max(DEVIATIONS * np.median(abs(growth)), LEAST_SURPLUS)]
    if len(columns) > MOST_OUTSIDERS:
        return changes
    alone = plan._replace(
        false_alarm=plan.false_alarm / max(len(columns), 1),
        n_changes=None,
        is_padded=False,
        tests_known=False,
    )
    for column in columns:
        weights = np.ones(len(tiles.values)) if given.weights is None else given.weights
        weights = weights if given.gaps is None else weights * ~given.gaps[:, column]
        values, rows = tiles.on_host(np.array([column]))[tiles.rows], tiles.rows
        one = Given(values, given.clock.at(rows), weights[rows], periods=prepared.seasons.periods)
        for found in on_numpy(decompose(one, alone)).changes:
            surprise = -math.log(max(found.p_value * len(columns), 1e-300))
            span, is_bend = (found.row,) * 3, not found.is_step
            new = Change(
                *span,
                surprise,
                is_bend,
                0,
                np.array([column]),
                found.profile,
                is_by_regression=True,
            )
            changes = with_change(changes, new, plan)
    return changes
