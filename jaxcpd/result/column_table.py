"""Which columns moved: a row for each change and column, with its p-value and its q-value."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.trees import element_names
from jaxcpd.result.details import GradientDetails
from jaxcpd.result.findings import Findings
from jaxcpd.result.quantities import sides_of


def p_values(gains: Floats) -> Floats:
    """Return the upper tail of a chi-square of one degree."""
    return np.vectorize(math.erfc, otypes=[float])(np.sqrt(gains / 2))


def q_values(p_values: Floats, tests: int) -> Floats:
    """Return Benjamini and Hochberg's adjustment of the smallest p-values of so many tests."""
    order = np.argsort(p_values)
    ranked = p_values[order] * tests / np.arange(1, len(order) + 1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(ranked[::-1])[::-1]
    return np.minimum(adjusted, 1)


def by_column(result: Findings) -> dict[str, Any]:
    """Return the table's columns, with the strongest evidence first."""
    if isinstance(details := result.details, GradientDetails):
        names = element_names(details.leaves, [tuple(shape) for shape in details.shapes])
        sides = np.stack([details.thetas[:-1], details.thetas[1:]])
        gains = details.parameter_gains.reshape(sides.shape[1:])
        return _ranked(result, names, details.moved, gains, sides)
    count, p = len(result.change_points), result.shape[1]
    gains = np.full((count, p), np.nan) if result.column_gains is None else result.column_gains
    sides = np.full((2, count, p), np.nan)
    for k in range(count):
        found = sides_of(result, k, np.arange(p))
        if found is not None and np.shape(found[0]) == (p,):
            sides[:, k] = found
    return _ranked(result, result.column_names, result.columns, gains, sides)


def _ranked(
    result: Findings,
    names: Sequence[str] | None,
    named: Sequence[Ints],
    gains: Floats,
    sides: Floats,
) -> dict[str, Any]:
    count, p = gains.shape
    is_named = np.zeros((count, p), bool)
    for k in range(count):
        is_named[k, named[k]] = True
    tails = p_values(gains)
    adjusted = np.reshape([q_values(of_change, p) for of_change in tails], (count, p))
    order = np.lexsort((~is_named.ravel(), -gains.ravel()))
    change, column = np.divmod(order, p)
    return {
        "change_point": result.change_points[change],
        "time": result.times[change],
        "column": column if names is None else np.array(names)[column],
        "before": sides[0].ravel()[order],
        "after": sides[1].ravel()[order],
        "p_value": tails.ravel()[order],
        "q_value": adjusted.ravel()[order],
    }
