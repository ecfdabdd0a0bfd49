"""The rows and the weights that a monitor is given, checked against its reference."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs.table import Table, as_table
from jaxcpd.messages import listed, worded


def checked_rows(rows: Any, names: tuple[str, ...] | None, p: int) -> Table | None:
    """Return the rows with the reference's columns in its order, or None if there are none."""
    # The general way takes longer than the step does for one row.
    if (row := _plain_row(rows, names)) is not None and row.shape in ((p,), (1, p)):
        return Table(row.reshape(1, p), names)
    if isinstance(rows, Mapping) and not rows:
        raise ValueError(f"rows has no columns, and the reference had {p:,}. A gap is NaN.")
    if np.size(rows) == 0:
        return None
    return _in_order_of(
        as_table(_as_rows(rows, names, p), "rows", gaps=True, centres=False), names, p
    )


def checked_weights(weights: Any, table: Table) -> Floats | None:
    """Return a weight for each cell. Where it is 0 or NaN, the cell is a gap."""
    if weights is None:
        return None
    n, p = table.shape
    if isinstance(weights, Real):
        weights = np.full(n, weights)
    is_one_row = n == 1 and (isinstance(weights, Mapping) or np.size(weights) > 1)
    given = as_table(
        _as_rows(weights, table.names, p) if is_one_row else weights, "weights", True, centres=False
    )
    if given.shape not in ((n, 1), (n, p)):
        raise ValueError(
            f"weights needs one number for each of {n} rows, or for each cell; "
            f"got shape {given.shape}."
        )
    are_labelled = not is_one_row and table.index is not None and given.index is not None
    if are_labelled and not table.index.equals(given.index):
        raise ValueError("The rows and their weights have different labels. Align them.")
    if (given.values < 0).any():
        lowest = np.nanmin(given.values)
        raise ValueError(worded("{weights} must be at least 0; got {:g}.", lowest))
    if table.names and sorted(given.names or ()) == sorted(table.names):
        given = _in_order_of(given, table.names, p)
    return np.broadcast_to(given.values.astype(np.float64), (n, p))


def _plain_row(rows: Any, names: tuple[str, ...] | None) -> Floats | None:
    """Return the values, if they may be one row and plainly need no further check."""
    if type(rows) is dict and names and rows.keys() == set(names):
        rows = np.array([rows[name] if isinstance(rows[name], Real) else np.inf for name in names])
    elif isinstance(rows, Real):
        rows = np.array([rows])
    is_small = type(rows) is np.ndarray and (rows.ndim == 1 or rows.shape[:1] == (1,))
    return rows if is_small and rows.dtype.kind in "fiu" and not np.isinf(rows).any() else None


def _as_rows(rows: Any, names: tuple[str, ...] | None, p: int) -> Any:
    import pandas as pd  # slow to import

    if isinstance(rows, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in rows.values())
        return pd.DataFrame([rows] if is_one_row else rows)
    if isinstance(rows, pd.Series) and (p > 1 or tuple(map(str, rows.index)) == names):
        return pd.DataFrame([rows]).infer_objects()
    if np.ndim(rows) == 0 or (p > 1 and np.ndim(rows) == 1):
        return np.reshape(rows, (1, -1))
    return rows


def _in_order_of(table: Table, names: tuple[str, ...] | None, p: int) -> Table:
    if names and table.names and table.names != names and not table.is_vector:
        if sorted(names) != sorted(table.names):
            raise ValueError(
                f"rows has the columns {listed(table.names)}, "
                f"and the reference had {listed(names)}."
            )
        return Table(table.values[:, list(map(table.names.index, names))], names, table.index)
    if table.shape[1] != p:
        raise ValueError(f"rows has {table.shape[1]:,} columns, and the reference had {p:,}.")
    return Table(table.values, names, table.index)
