"""Which columns carry each change, and how surely."""

import math
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.factors import without_leaks
from jaxcpd.wide.changes import Change, spans_of
from jaxcpd.wide.preparation import Prepared
from jaxcpd.wide.scanner import Scanner
from jaxcpd.wide.significance import surprise_at_one_place

CARRYING_SQUARE = 12.0  # the squared z-score from which a column or a factor has moved
REWEIGHTINGS = 6


class Attribution(NamedTuple):
    gains: Floats  # (changes, columns): squared z-scores
    errors: Floats  # the standard errors of the steps, in the user's units
    widths: Ints  # (changes, padded columns): of the windows that show each step best
    surprises: Floats  # of each change, as if nobody had sought its row
    series: Floats  # (changes, rows): that the carrying columns make together


class Attributor:
    """It remembers its last answer, since the changes seldom differ from one look to the next."""

    def __init__(self, scanner: Scanner, prepared: Prepared) -> None:
        self.scanner, self.prepared = scanner, prepared
        self.spans, self.answer = spans_of([]), _attributed([], scanner, prepared)

    def of(self, changes: list[Change]) -> Attribution:
        if not np.array_equal(spans := spans_of(changes), self.spans):
            self.spans, self.answer = spans, _attributed(changes, self.scanner, self.prepared)
        return self.answer


def _attributed(changes: list[Change], scanner: Scanner, prepared: Prepared) -> Attribution:
    """Test every change in every column, in windows that end at its neighbours."""
    tiles, levels, factors = scanner.tiles, scanner.levels, len(prepared.loadings)
    p, padded = tiles.p, len(prepared.units)
    if not changes:
        none = np.zeros((0, p))
        return Attribution(none, none, np.zeros((0, padded), np.int64), np.zeros(0), none)
    is_bend = np.array([change.is_bend for change in changes])
    windows = levels.at_changes(tiles.n, spans_of(changes), is_bend)
    series, evidence = scanner.examine(windows, np.full(len(changes), CARRYING_SQUARE))
    level = np.take_along_axis(windows.level, evidence.choice, axis=1)

    used = np.append(np.arange(p), padded + np.arange(factors))
    varies = prepared.own_units[used] > 0
    steps = (evidence.step * prepared.own_units)[:, used].astype(np.float64)
    squares = evidence.square[:, used].astype(np.float64)
    redundancy = scanner.redundancy[np.median(level[:, :p], axis=1).astype(int)]
    surprises = surprise_at_one_place(squares[:, varies], redundancy)
    variances = np.where(squares > 0, steps**2 / (squares + 1e-300), np.inf)
    if factors:
        axes = prepared.loadings[:, :p].T
        pairs = [_in_columns(*each, axes) for each in zip(steps, variances, strict=True)]
        squares, variances = np.array(pairs).transpose(1, 0, 2)
    for of_change, change in zip(squares, changes, strict=True):
        if change.is_by_regression:  # it knows that column's noise better
            of_change[change.columns] = 2 * (change.surprise + math.log(p))
    errors = np.sqrt(np.where(np.isfinite(variances), variances, np.nan)) * prepared.units[:p]
    return Attribution(squares, errors, levels.widths[level[:, :padded]], surprises, series)


def _in_columns(steps: Floats, variances: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """From the own parts and the factors to the columns: return their squares and variances.

    A factor counts for a column only if it has moved, so its noise hides no other step.
    """
    p, precision = len(axes), variances**-0.5
    z = without_leaks(axes, steps, precision, REWEIGHTINGS)
    steps = np.where(precision > 0, z / (precision + 1e-300), 0)
    has_moved = z[p:] ** 2 > CARRYING_SQUARE + 2 * math.log(axes.shape[1])
    moved = axes[:, has_moved]
    variances = variances[:p] + moved**2 @ variances[p:][has_moved]
    return (steps[:p] + moved @ steps[p:][has_moved]) ** 2 / variances, variances
