"""Dates as people write them. Doubtful ones stay text, and their rows in the order given."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from jaxcpd.files.numbers import is_number

MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE_SHAPE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}|\d{{4}}[-/ ]?[qmw]\d|\d{{4}}[-/]\d\d$|\d\d?/\d{{4}}$"
    rf"|\d\d?:\d\d|\d{{1,4}}\.?[- ]{MONTH}|{MONTH}[- ]\d",
    re.IGNORECASE,
)
OFFSET = re.compile(r"(?:Z|[+-]\d\d:\d\d|[+-][01]\d[0134][05])$")
YEAR = re.compile(r"(?:[XY]|YR|FY)?((?:1[5-9]|2[01])\d\d)(?:\.0| \[YR\d+\])?")
FEWEST_TIMES = 5
EPOCH_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


def is_date(cell: str) -> bool:
    return DATE_SHAPE.match(cell) is not None and not is_number(cell)


def are_times(names: Sequence[str]) -> bool:
    """Tell whether a row of names is a run of years, or of dates."""
    if len(names) < FEWEST_TIMES:
        return False
    years = [YEAR.fullmatch(name) for name in names]
    if not all(years):
        return all(map(is_date, names))
    steps = np.diff([int(year[1]) for year in years if year])
    return bool(abs(np.sign(steps).sum()) == len(steps) and np.median(abs(steps)) <= 10)


def from_numbers(values: pd.Index) -> pd.Index | None:
    """Return the dates that numbers such as 20240131, or seconds since 1970, can stand for."""
    x = values.to_numpy(float, na_value=np.nan)
    if len(x) == 0 or not np.isfinite(x).all():
        return None
    if x.min() >= 1800_01_01 and x.max() <= 2199_12_31 and (x % 1 == 0).all():
        days = pd.to_datetime(x.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
        return None if days.hasnans else days.rename(values.name)
    for per_second in 1, 1e3, 1e6, 1e9:
        if EPOCH_SECONDS[0] < x.min() / per_second and x.max() / per_second < EPOCH_SECONDS[1]:
            micro = np.round(x * (1e6 / per_second)).astype("datetime64[us]")
            return pd.DatetimeIndex(micro, name=values.name)
    return None


def as_labels(cells: Sequence[str]) -> pd.Index:
    """Return dates if the cells have one sensible reading, and otherwise the text itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas objects to the order it did not pick
        formats = {guess_datetime_format(cells[0], dayfirst=first) for first in (False, True)}
    layouts = ["ISO8601"] if re.match(r"\d{4}[-/]\d", cells[0]) else filter(None, formats)
    readings = [dates for layout in layouts if (dates := _parsed(cells, layout)) is not None]
    if len(readings) == 2 and not readings[0].equals(readings[1]):
        readings = [dates for dates in readings if dates.is_monotonic_increasing]
        readings = readings if len(readings) == 1 else []
    return readings[0] if readings else pd.Index(cells, dtype=object)


def from_serial_days(days: pd.Index) -> pd.Index | None:
    """Return the dates that a spreadsheet's day numbers stand for, if they could be such."""
    if not (SPREADSHEET_DAYS[0] < days.min() and days.max() < SPREADSHEET_DAYS[1]):
        return None
    return pd.to_datetime(days, unit="D", origin="1899-12-30").round("s")


def _parsed(cells: Sequence[str], layout: str) -> pd.Index | None:
    # Offsets that change with daylight saving need a common zone.
    offsets = {found[0] for cell in cells if (found := OFFSET.search(cell))}
    for utc in (False, True)[len(offsets) > 1 :]:
        try:
            return pd.to_datetime(list(cells), format=layout, utc=utc).as_unit("us")
        except ValueError:
            continue
    return None
