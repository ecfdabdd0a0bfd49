"""Lengths of time. One that runs with the rows is a clock, and any other is a measurement."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcpd.arrays import Floats
from jaxcpd.files.order import is_in_order, keeps_pace

# Days, then hours, minutes and seconds. A pair with a fraction is minutes and seconds.
SHAPE = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d)(?::(\d\d))?(\.\d+)?")
HOURS_OF_A_DAY = 24


def seconds_of(column: pd.Series) -> Floats | None:
    """Return None unless the column holds lengths of time, or text in their form."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float)
    if column.dtype.kind in "biufM" or len(column) == 0 or not SHAPE.fullmatch(str(column.iloc[0])):
        return None
    parts = column.astype(str).str.extract(f"^{SHAPE.pattern}$").to_numpy(float, na_value=np.nan)
    days, first, second, third, fraction = parts.T
    has_hours = ~np.isnan(third) | np.isnan(fraction).all()
    whole = (60 * first + second) * np.where(has_hours, 60, 1)
    return whole + np.nansum([86_400 * days, third, fraction], axis=0)


def from_text(cells: Sequence[str]) -> pd.Index | None:
    """Return the lengths of time in text that no time of day could be, such as 36:00:00."""
    if not SHAPE.fullmatch(cells[0]):
        return None
    shapes = [SHAPE.fullmatch(cell) for cell in cells if cell]
    is_long = any(x and (x[1] or (x[4] and int(x[2]) > HOURS_OF_A_DAY)) for x in shapes)
    if not (is_long and all(shapes)):
        return None
    return pd.to_timedelta(seconds_of(pd.Series(cells, dtype=object)), unit="s").round("us")


def is_clock(seconds: Floats) -> bool:
    """Tell whether the values keep their direction, or are even steps in any order."""
    known = seconds[np.isfinite(seconds)]
    ordered = np.sort(known)
    return is_in_order(known) or keeps_pace(ordered, np.arange(len(ordered), dtype=float))
