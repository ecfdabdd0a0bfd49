"""Which column is time, which ones only count the rows, and the order of the rows."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.files import dates
from jaxcpd.files.request import Reading

UNIT = r"([ _]?[(\[].*|[ _]?(s|ms|us|ns|sec|seconds|millis|utc))?"
TIME_NAME = re.compile(
    r"(date|datum|fecha|time|timestamp|datetime|year|jahr|month|week|day|period|step|t|ts|epoch"
    rf"|unix|unix_?time|.*_(date|at|ts|timestamp)){UNIT}",
    re.IGNORECASE,
)
COUNTER_NAME = re.compile(r"index|idx|id|row|no\.?|nr|#|unnamed: 0|.*[ _]id", re.IGNORECASE)


def with_one_date(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Join columns named year, month and perhaps day."""
    names = {name.lower(): name for name in frame.select_dtypes("number")}
    parts = {part: names[part] for part in ("year", "month", "day") if part in names}
    asked = {name.lower() for given in reading.named for name in given.split(",")}
    if not parts.keys() >= {"year", "month"} or reading.time or asked & parts.keys():
        return frame
    fields = pd.DataFrame({"day": 1} | {part: frame[name] for part, name in parts.items()})
    if (days := pd.to_datetime(fields, errors="coerce")).isna().any():
        return frame
    rest = frame.drop(columns=list(parts.values()))
    return pd.concat([rest, days.rename("-".join(parts.values()))], axis=1)


def guess_time(frame: pd.DataFrame, may_take_last: bool, is_long: bool) -> str | None:
    """In a table that `is_long`, time may start again for each id."""
    numeric = [name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)]
    others = frame.columns.difference(numeric, sort=False)
    for name in others if len(frame) else ():
        if frame[name].dtype.kind in "Mm" or dates.is_date(str(frame[name].iloc[0])):
            return name
    if len(numeric) > 1 or may_take_last:
        for name in filter(TIME_NAME.fullmatch, numeric):
            if _is_ordered(column := frame[name]) or _is_calendar(column) or is_long:
                return name
        for name in numeric[:2]:
            if _is_unnamed_date(frame[name]):
                return name
        if counters := counters_of(frame):
            return counters[0]
    named = (x for x in others if TIME_NAME.fullmatch(x) or COUNTER_NAME.fullmatch(x))
    return next((name for name in named if not is_long or TIME_NAME.fullmatch(name)), None)


def counters_of(frame: pd.DataFrame) -> list[str]:
    """Return the columns that count the rows, up or down, in the file's order or in any."""
    if len(frame) < 3:
        return []
    numeric = frame.select_dtypes("number")
    first = numeric.iloc[:3].to_numpy(float, na_value=np.nan)
    whole = numeric.columns[
        (first % 1 == 0).all(axis=0) & (np.diff(first, axis=0) != 0).all(axis=0)
    ]

    def counts(name: str) -> bool:
        column = frame[name]
        if COUNTER_NAME.fullmatch(name) or name == "0" == frame.columns[0]:
            is_run = column.max() - column.min() == len(column) - 1 and column.is_unique
            if is_run or (name != "0" and _is_ordered(column)):
                return True
        return _is_ordered(column) and bool((abs(column.diff()[1:]) == 1).all())

    return list(filter(counts, whole))


def labels_of(column: pd.Series, reading: Reading) -> pd.Index:
    labels, name = pd.Index(column), str(column.name)
    note = f"The column {name!r} is time: it labels the rows and is not analysed."
    if is_numeric_dtype(labels):
        if "dat" in name.lower() and (days := dates.from_serial_days(labels)) is not None:
            labels, note = days, f"{note} Its numbers were read as a spreadsheet's dates."
        elif (days := dates.from_numbers(labels)) is not None:
            labels, note = days, f"{note} Its numbers were read as dates."
        elif (labels.to_numpy(float) % 1 == 0).all() and abs(labels).max() < 2**53:
            labels = labels.astype(np.int64)
    if labels.dtype.kind not in "iufMm":
        note += " Its labels stay text, as they have no single reading as dates."
    reading.notes.append(note)
    return labels


def in_time_order(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    index = frame.index
    if index.dtype.kind not in "iufMm" or index.is_monotonic_increasing:
        return frame
    if index.hasnans:
        raise ValueError(f"The time {index.name!r} has gaps. Fill them, or choose another --time.")
    if index.dtype.kind != "M" and not (index.is_unique or index.is_monotonic_decreasing):
        reading.notes.append("Time starts again, so the rows were taken in the file's order.")
        return frame
    was = "newest first" if index.is_monotonic_decreasing else "out of order"
    reading.notes.append(
        f"The rows were {was}. They were sorted, and positions count in time order."
    )
    return frame.iloc[::-1] if index.is_monotonic_decreasing else frame.sort_index(kind="stable")


def _is_ordered(column: pd.Series) -> bool:
    return bool(column.is_monotonic_increasing or column.is_monotonic_decreasing)


def _is_calendar(column: pd.Series) -> bool:
    is_year = str(column.name).lower() in ("year", "jahr") and column.between(1000, 2200).all()
    return bool(is_year) or dates.from_numbers(pd.Index(column)) is not None


def _is_unnamed_date(column: pd.Series) -> bool:
    """A large count can lie among the epoch's seconds, but not at even steps."""
    if len(column) < 3 or not _is_ordered(column):
        return False
    if (days := dates.from_numbers(pd.Index(column))) is None:
        return False
    steps = np.diff(days.to_numpy()).astype(float)
    return bool(column.max() < 1e8 or np.isclose(steps, np.median(steps), rtol=1e-3).mean() > 0.5)
