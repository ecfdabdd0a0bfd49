"""Rows that share a time and an effect of it, as the runs of one build do, are one reading."""

import math
from dataclasses import replace

import numpy as np

from jaxcpd.arrays import Bools, Floats, segment_means
from jaxcpd.inputs.gaps import Gapless
from jaxcpd.inputs.table import Series

FEWEST_TIMES = 12
WINSORISED_AT = 6.0  # mean squares, so that steps and spikes add little
STANDARD_ERRORS = 1.0  # pooling rows that are independent loses little, so a hint is enough


def pooled(series: Series, with_weights: bool) -> Gapless | None:
    """Return the mean of each time's rows, or None if they are as unlike as any neighbours.

    A mean of m rows has the variance of the times plus 1/m of that of the rows, which gives its
    weight.
    """
    X = series.X
    if X.index is None or X.index.is_unique or not X.index.is_monotonic_increasing:
        return None
    if series.y is not None or X.categories or X.weights is not None or X.gaps is not None:
        return None
    values, is_new = np.asarray(X.values, np.float64), ~X.index.duplicated()
    if np.count_nonzero(is_new) < FEWEST_TIMES:
        return None
    ratio, error = _variance_ratio(values, is_new[1:])
    if ratio <= math.exp(STANDARD_ERRORS * error):
        return None
    is_new[[] if X.known is None else X.known] = True
    rows = np.flatnonzero(is_new)
    bounds = np.append(rows, len(values))
    table = replace(
        X,
        values=segment_means(values, bounds),
        index=X.index[rows],
        weights=ratio / (ratio - 1 + 1 / np.diff(bounds)) if with_weights else None,
        known=None if X.known is None else rows.searchsorted(X.known),
    )
    note = f"Rows with the same time are alike, so the means of {len(rows):,} times were analysed."
    return Gapless(Series(table), rows, (note,), (), are_means=True)


def _variance_ratio(values: Floats, crosses: Bools) -> tuple[float, float]:
    """Return the mean squared step across times over that within them, and its log's error."""
    squares = np.diff(values, axis=0).T ** 2
    sides = [squares[:, crosses], squares[:, ~crosses]]
    between, within = map(_winsorised_means, sides)
    ratios = (between + 1e-300) / (within + 1e-6 * between + 1e-300)
    # Overlapping differences give a mean square the relative variance 3 / count.
    return float(np.exp(np.log(ratios).mean())), math.sqrt(sum(3 / x.shape[1] for x in sides))


def _winsorised_means(squares: Floats) -> Floats:
    means = squares.mean(axis=1, keepdims=True)
    for _ in range(4):
        means = np.minimum(squares, WINSORISED_AT * means).mean(axis=1, keepdims=True)
    return means
