"""`weights=` and `offset=`: a number for each row, kept on the table beside the row labels."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs.table import Series, as_table
from jaxcpd.messages import worded


def weighted(series: Series, weights: Any, offset: Any, gaps: bool) -> Series:
    if weights is None and offset is None:
        return series
    weights = _per_row("weights", weights, series, gaps)
    offset = _per_row("offset", offset, series, gaps)
    if weights is not None and ((weights < 0).any() or not (weights > 0).any()):
        row = int(np.nan_to_num(weights).argmin())
        raise ValueError(
            worded(
                "{weights} must be at least 0, and some above it; row {} has {:g}.",
                row,
                weights[row],
            )
        )
    return series._replace(X=replace(series.X, weights=weights, offset=offset))


def less_offset(series: Series) -> Series:
    """For models of a level: take the offset off y, or off X if there is no y."""
    X, y = series
    if X.offset is None:
        return series
    offset, X = X.offset[:, None], replace(X, offset=None)
    if y is None:
        return Series(replace(X, values=X.values - offset))
    return Series(X, replace(y, values=y.values - offset))


def _per_row(name: str, given: Any, series: Series, gaps: bool) -> Floats | None:
    if given is None:
        return None
    n, labels = series.X.shape[0], series.X.index
    table = as_table(np.full(n, given) if np.isscalar(given) else given, name, gaps, centres=False)
    if table.shape != (n, 1):
        raise ValueError(f"{name} needs one number for each of {n} rows; got shape {table.shape}.")
    if labels is not None and table.index is not None and not labels.equals(table.index):
        raise ValueError(f"X and {name} have different row labels. Align them.")
    return table.values[:, 0].astype(np.float64)
