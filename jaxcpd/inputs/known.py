"""`known=`: the rows at which the user knows that something happened."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.inputs.table import Table
from jaxcpd.messages import worded


def as_places(known: Any) -> tuple[Any, ...]:
    """Return one place, several, or a result's change points as a tuple."""
    known = getattr(known, "change_points", known)
    if known is None:
        return ()
    is_scalar = not isinstance(known, Iterable) or getattr(known, "ndim", 1) == 0
    places = [known] if is_scalar or isinstance(known, str) else list(known)
    is_array = (hasattr(place, "item") and not isinstance(place, np.datetime64) for place in places)
    return tuple(x.item() if plain else x for x, plain in zip(places, is_array, strict=True))


def known_rows(places: tuple[Any, ...], table: Table) -> Ints:
    """A number is a label if it lies among numeric row labels, and otherwise a row."""
    n, rows = table.shape[0], [_row_of(place, table.index) for place in places]
    for place, row in zip(places, rows, strict=True):
        if not 0 < row < n:
            labels = (
                "" if table.index is None else f", after {table.index[0]} up to {table.index[-1]}"
            )
            raise ValueError(
                f"known has {place!r}, but a change needs rows on both sides: from row 1 to "
                f"{n - 1}{labels}."
            )
    return np.unique(rows).astype(np.int64)


def _row_of(place: Any, index: Any) -> int:
    """A time between two rows belongs to the later one."""
    if isinstance(place, bool) or place != place:
        raise ValueError(worded("{known} must hold rows or row labels; got {!r}.", place))
    is_ordered = index is not None and index.is_monotonic_increasing
    if isinstance(place, Real):
        if is_ordered and index.dtype.kind in "iuf" and index[0] <= place <= index[-1]:
            return int(index.searchsorted(place))
        if not float(place).is_integer():
            raise ValueError(f"known has {place!r}, which is no whole row and among no row labels.")
        return int(float(place))
    if index is None:
        raise ValueError(f"known has {place!r}, but the rows have no labels. Give a row number.")
    if is_ordered and (index.dtype.kind in "Mm" or hasattr(index, "to_timestamp")):
        return int(index.searchsorted(_as_time(place, index)))
    if not (matches := index.to_flat_index().astype(str) == str(place)).any():
        raise ValueError(
            f"known has {place!r}, which is no row's label. The first is {index[0]!r}."
        )
    return int(matches.argmax())


def _as_time(place: Any, index: Any) -> Any:
    import pandas as pd

    try:
        if isinstance(index, pd.PeriodIndex):
            return pd.Period(place, index.freq)
        if index.dtype.kind == "m":
            return pd.Timedelta(place).ceil(index.unit).as_unit(index.unit)
        time = place.start_time if isinstance(place, pd.Period) else pd.Timestamp(place)
        time = time.tz_convert(index.tz) if time.tz else time.tz_localize(index.tz)
        return time.as_unit(index.unit)
    except (TypeError, ValueError):
        raise ValueError(
            f"known has {place!r}, which is no time like the rows' labels, such as {index[0]}."
        ) from None
