"""Dates as people write them. They only label rows, so doubtful ones stay text."""

import re
import warnings
from collections.abc import Sequence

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
SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


def is_date(cell: str) -> bool:
    return DATE_SHAPE.match(cell) is not None and not is_number(cell)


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
