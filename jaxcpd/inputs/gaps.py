"""Missing values, on request: drop their rows or fill them in."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.inputs.table import Series
from jaxcpd.messages import worded

MISSING = ("error", "drop", "interpolate")


@dataclass(frozen=True)
class Gapless:
    """What is left of a series. `rows` are the positions that its rows had."""

    series: Series
    rows: Ints
    notes: tuple[str, ...]
    approximations: tuple[str, ...]
    are_means: bool = False  # whether each row is the mean of those up to the next one's position


def without_gaps(series: Series, missing: str, by_cell: bool = False) -> Gapless | None:
    """Return None if there are none. A row with no y, or with no values at all, is dropped.

    For a method that leaves gaps out `by_cell`, they are marked in the table as well as filled.
    """
    X, y = series
    gaps = np.isnan(X.values)
    dropped = gaps.any(axis=1) if missing == "drop" and not by_cell else gaps.all(axis=1)
    dropped |= y is not None and np.isnan(y.values).any(axis=1)
    per_row = {name: x for name in ("weights", "offset") if (x := getattr(X, name)) is not None}
    dropped |= np.isnan([*per_row.values()]).any(axis=0)
    if not (dropped.any() or gaps.any()):
        return None
    if (empty := gaps[~dropped].all(axis=0) if not dropped.all() else gaps.all(axis=0)).any():
        raise ValueError(f"{X.name} has no values in column {empty.argmax()}. Leave it out.")
    if dropped.all():
        raise ValueError(
            worded("Every row of {} has a missing value. Use {missing=interpolate}.", X.name)
        )
    rows = np.flatnonzero(~dropped)
    values, gaps = X.values[rows].astype(np.float64), gaps[rows]
    for column in np.flatnonzero(gaps.any(axis=0)):
        gap = gaps[:, column]
        values[gap, column] = np.interp(rows[gap], rows[~gap], values[~gap, column])
        if column in (X.categories or ()):  # there is nothing between two labels
            before = (np.cumsum(~gap) - 1).clip(min=0)
            values[:, column] = values[~gap, column][before]
    labels = X.index
    if labels is None:  # the rows that are left still tell when they were taken
        import pandas as pd

        labels = pd.RangeIndex(len(X.values), name="row")
    response = None if y is None else replace(y, values=y.values[rows], index=None)
    kept = {name: x[rows] for name, x in per_row.items()}
    if X.known is not None:
        kept["known"] = rows.searchsorted(X.known)
    table = replace(X, values=values, index=labels[rows], **kept)
    notes = (f"Rows with missing values were left out: {dropped.sum():,}.",) * bool(dropped.any())
    if by_cell and gaps.any():
        notes += (f"Missing values were left out of their own columns: {gaps.sum():,}.",)
        return Gapless(Series(replace(table, gaps=gaps), response), rows, notes, ())
    filled = (f"Missing values were interpolated: {gaps.sum():,}.",) * bool(gaps.any())
    return Gapless(Series(table, response), rows, notes, filled)
