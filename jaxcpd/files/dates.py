"""Dates as people write them. Doubtful ones stay text, and their rows in the order given."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from jaxcpd.arrays import Floats, Ints
from jaxcpd.files import durations
from jaxcpd.files.numbers import PLAIN, is_missing, is_number

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
QUARTER_SHAPE = re.compile(r"\d{4}[-/ ]?q\d|q\d[-/ ]?\d{4}", re.IGNORECASE)
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
DATE_SHAPE = re.compile(
    rf"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:\d{{1,4}}([-/.])\d{{1,2}}\3\d{{1,4}}|\d{{4}}[-/ ]?[qmw]\d"
    rf"|q\d[-/ ]?\d{{4}}|\d{{4}}[-/]\d\d$|\d\d?/\d{{4}}$|\d\d?:\d\d|\d{{8}}[t ]\d\d"
    rf"|\d{{3}}:\d\d$|\d+:\d\d:\d\d|-?\d+ days?,? \+?\d\d?:"
    rf"|\d{{1,4}}\.?[- ]?{MONTH}\b|{MONTH}[- ]+\d|\d{{4}}年\d)",
    re.IGNORECASE,
)
MORE_THAN_A_DATE = re.compile(
    r"[;|\t]|[-/.:]\d+ +-?\d{1,3}(\.\d+)?$|\d,\d+(\.|,|$)(?<![:]\d\d,\d\d\d)"
)
PERIOD = r"(?=.*?(\d{4}))(?=.*?[QMWqmw](\d\d?))"  # such as 2024 Q3 or 2024M07
ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
SHORT_YEAR = re.compile(r"\d\d?([-/.])\d\d?\1\d\d(?: (.*))?")
LONG = 1000  # cells, which pyarrow parses much faster than pandas
OFFSET = re.compile(r"(?:Z|[+-]\d\d:\d\d|[+-][01]\d[0134][05])$")
YEAR = re.compile(r"(?:[XY]|YR|FY)?((?:1[5-9]|2[01])\d\d)(?:\.0| \[YR\d+\])?")
FEWEST_TIMES = 5
FEWEST_UNEVEN = 10  # numbers in a row, which chance puts in order once in two million times
MOSTLY = 0.9
EPOCH_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


def is_date(cell: str) -> bool:
    return DATE_SHAPE.match(cell) is not None and not (
        is_number(cell) or MORE_THAN_A_DATE.search(cell)
    )


def are_dates(cells: Sequence[str]) -> bool:
    sample = [cell for cell in cells[:: len(cells) // 20 + 1] if cell]
    return 2 * sum(map(is_date, sample)) > len(sample)


def are_times(names: Sequence[str]) -> bool:
    """Tell whether a row of names is a run of years, or of dates."""
    if len(names) < FEWEST_TIMES:
        return False
    years = [YEAR.fullmatch(name) for name in names]
    if not all(years):
        return all(map(is_date, names))
    steps = np.diff([int(year[1]) for year in years if year])
    return bool(abs(np.sign(steps).sum()) == len(steps) and np.median(abs(steps)) <= 10)


def are_steps(names: Sequence[str]) -> bool:
    """Tell whether a row of names is an axis: numbers in even steps, or too many in order."""
    if len(names) < FEWEST_TIMES or not all(map(PLAIN.fullmatch, names)):
        return False
    steps = np.diff(np.array(names, float))
    is_even = np.allclose(steps, steps[0], rtol=0.02, atol=0)
    return bool(
        abs(np.sign(steps).sum()) == len(steps) and (is_even or len(names) >= FEWEST_UNEVEN)
    )


def from_numbers(values: pd.Index) -> pd.Index | None:
    """Return the dates that numbers such as 20240131, or seconds since 1970, can stand for."""
    x = values.to_numpy(float, na_value=np.nan)
    if len(x) == 0 or not np.isfinite(x).all():
        return None
    for layout, digits in (
        ("%Y%m", 6),
        ("%Y%m%d", 8),
        ("%Y%m%d%H", 10),
        ("%Y%m%d%H%M", 12),
        ("%Y%m%d%H%M%S", 14),
    ):
        years = x / 10 ** (digits - 4)
        if years.min() >= 1800 and years.max() < 2200 and (x % 1 == 0).all():
            days = pd.to_datetime(x.astype(np.int64).astype(str), format=layout, errors="coerce")
            if not days.hasnans:
                return days.rename(values.name)
    for per_second in 1, 1e3, 1e6, 1e9:
        if EPOCH_SECONDS[0] < x.min() / per_second and x.max() / per_second < EPOCH_SECONDS[1]:
            micro = np.round(x * (1e6 / per_second)).astype("datetime64[us]")
            return pd.DatetimeIndex(micro, name=values.name)
    return None


def as_labels(cells: Sequence[str]) -> pd.Index:
    """Return dates if the cells have one sensible reading, and otherwise the text itself."""
    if (elapsed := durations.from_text(cells)) is not None:
        return elapsed
    first = next(filter(is_date, cells))
    known = ["" if is_missing(cell) else cell for cell in cells] if len(cells) <= LONG else cells
    readings = [x for layout in _layouts(first) if (x := _parsed(known, layout, first)) is not None]
    if any(not x.equals(readings[0]) for x in readings):
        readings = [x for x in readings if x.is_monotonic_increasing or x.is_monotonic_decreasing]
        # Read with its day as the year, a run of days leaps ahead.
        readings = [x for x in readings if abs(x[-1] - x[0]).days < 300 * len(x)] or readings
        # Read with its month as the day, a run of months goes in fits and starts.
        readings = list(filter(_is_even, readings)) or readings
        readings = readings if len(readings) == 1 else []
    return readings[0] if readings else pd.Index(cells, dtype=object)


def _is_even(days: pd.Index) -> bool:
    steps = abs(np.diff(days.unique()))
    return len(steps) > 0 and bool(steps.max() < 2 * steps.min())


def time_order(labels: pd.Index) -> Ints | None:
    """Return the order of labels that stayed text, if it is plain and they do not stand in it."""
    text = pd.Series(labels, dtype=object).astype(str)
    periods = text.iloc[:1].str.extract(PERIOD).notna().to_numpy().all()
    if periods and not (keys := text.str.extract(PERIOD).astype(float) @ [100, 1]).hasnans:
        if not (keys.is_monotonic_increasing or keys.is_monotonic_decreasing) and keys.is_unique:
            return np.argsort(keys.to_numpy())
        readings = [keys.to_numpy()]
    else:
        readings = _loose_readings(text.iloc[:200]) if are_dates(text.iloc[:200].tolist()) else []
    steps = [np.diff(reading[np.isfinite(reading)]) for reading in readings]
    falls = [np.mean(x[x != 0] < 0) for x in steps if x.any()]
    is_reversed = bool(falls) and max(falls) >= MOSTLY and max(falls) > 1 - min(falls)
    return np.arange(len(labels))[::-1] if is_reversed else None


def _loose_readings(text: pd.Series) -> list[Floats]:
    """Return each way to read text as times, with NaN where a cell has none."""
    if (seconds := durations.seconds_of(text)) is not None:
        return [seconds]
    ways: list[dict[str, Any]] = [{"format": "mixed", "dayfirst": x} for x in (False, True)]
    with warnings.catch_warnings(action="ignore"):
        readings = [
            pd.to_datetime(text, errors="coerce", utc=True, **way)
            for way in [*ways, {"format": "%b-%y"}]
        ]
    return [(x - x.min()).dt.total_seconds().to_numpy() for x in readings if x.notna().any()]


def from_serial_days(days: pd.Index) -> pd.Index | None:
    """Return the dates that a spreadsheet's day numbers stand for, if they could be such."""
    if not (SPREADSHEET_DAYS[0] < days.min() and days.max() < SPREADSHEET_DAYS[1]):
        return None
    return pd.to_datetime(days, unit="D", origin="1899-12-30").round("s")


def _layouts(cell: str) -> list[str]:
    if CLOCK.fullmatch(cell):
        return []
    if re.match(r"\d{4}[-/]\d", cell) and not cell.endswith((" UTC", " GMT")):
        return ["ISO8601"]
    if short := SHORT_YEAR.fullmatch(cell):  # pandas guesses no year of two digits
        clock = (guess_datetime_format(f"2000-01-13 {short[2]}") or "")[8:] if short[2] else ""
        return [short[1].join(f"%{x}" for x in order) + clock for order in ("mdy", "dmy", "ymd")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas objects to the order it did not pick
        orders = [False] if ISO_DAY.match(cell) else [False, True]
        guessed = {guess_datetime_format(cell, dayfirst=first) for first in orders}
    return [layout for layout in guessed if layout and "%Y" in layout]


def _parsed(cells: Sequence[str], layout: str, first: str) -> pd.Index | None:
    if len(cells) > LONG and not re.search("%[fzZp]|ISO", layout):
        import pyarrow
        from pyarrow import compute

        try:
            return pd.DatetimeIndex(
                compute.strptime(pyarrow.array(cells), layout, "us").to_pandas()
            )
        except pyarrow.ArrowInvalid:
            if "" not in cells:
                return None
    # Offsets that change with daylight saving need a common zone.
    offsets = (
        {match[0] for x in cells if (match := OFFSET.search(x))} if OFFSET.search(first) else ()
    )
    for utc in (False, True)[len(offsets) > 1 :]:
        try:
            return pd.to_datetime(list(cells), format=layout, utc=utc).as_unit("us")
        except ValueError:
            continue
    return None
