"""The columns that tell time or position. They label the rows, and are never analysed."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.arrays import Floats
from jaxcpd.files import account, calendar, dates, durations, names, order
from jaxcpd.files.order import are_bins, is_in_order, keeps_pace
from jaxcpd.files.request import Reading
from jaxcpd.messages import listed

FIRST_ROWS = 40  # which show whether a column is worth a closer look
SAMPLED_ROWS = 5000
RECENT = pd.Timestamp("2001"), pd.Timestamp("2040")
BRIEF = pd.Timedelta(days=1000)  # within which a count of that size moves by under 9%
YEARS = 1500, 2200


class Time(NamedTuple):
    labels: pd.Series | None
    columns: list[str]  # that the labels are made of
    others: list[str]  # that also tell time or position
    carried: int = 0  # how many rows took the time of the row above


def find(frame: pd.DataFrame, told: str | None, may_take_all: bool) -> Time:
    """Find the time. Unless it `may_take_all`, values alone never claim the last numeric column."""
    numeric = [name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)]
    if len(frame) == 0 or (
        told is None and len(frame.columns) == 1 and numeric and not may_take_all
    ):
        return Time(None, [], [])
    labels, columns = (frame[told], [told]) if told else _of_dates(frame, numeric) or (None, [])
    others = _clocks(frame, [name for name in numeric if name not in columns], labels)
    if not may_take_all and others and len({*others, *columns} & {*numeric}) == len(numeric):
        is_named = names.COUNTER.fullmatch(others[-1]) or _has_a_clock_name(others[-1])
        others = others if is_named and (columns or len(others) > 1) else others[:-1]
    if labels is None:
        labels, columns = _of_numbers(frame, others) or _of_text(frame, numeric) or (None, [])
    carried = 0
    if labels is not None:
        blanks, labels = labels.isna().sum(), _carried_down(labels)
        carried = int(blanks - labels.isna().sum())
        labels = _as_dates(labels) if is_numeric_dtype(labels) else labels
        labels, columns = calendar.with_clock(frame, labels, columns)
    return Time(labels, columns, [name for name in others if name not in columns], carried)


def is_duration(column: pd.Series) -> bool:
    """Tell whether a column holds lengths of time that are measured, and tell no time."""
    if column.dtype.kind != "m" and names.TIME.fullmatch(str(column.name)):
        return False
    seconds = durations.seconds_of(column.iloc[:SAMPLED_ROWS])
    return seconds is not None and not durations.is_clock(seconds)


def unordered_candidates(frame: pd.DataFrame) -> list[str]:
    """Return the columns that could be the time of a table with a row for each id and time."""
    named = list(filter(names.TIME.fullmatch, frame.columns))
    numeric = frame.iloc[:, :3].select_dtypes("number", "timedelta")
    numeric = numeric[[x for x in numeric if is_in_order(_values(numeric[x].iloc[:1000]))]]
    each = {name: np.unique(_values(column)) for name, column in numeric.items()}
    return named + [
        x
        for x, column_values in each.items()
        if len(column_values) > 4
        and keeps_pace(column_values, np.arange(len(column_values), dtype=float))
    ]


def note_on(time: Time, reading: Reading) -> None:
    if time.labels is not None:
        first = str(time.labels.iloc[0])
        is_text = time.labels.dtype.kind not in "iufMm" and dates.is_date(first)
        is_text &= not dates.CLOCK.fullmatch(first)
        message = "The column {} is time: it labels the rows and is not analysed."
        if len(time.columns) > 1:
            message = "The columns {} together label the rows, and are not analysed."
        message += " Its labels stay text, as they have no single reading as dates." * is_text
        reading.note(message, listed(time.columns))
    if time.carried:
        reading.note("Rows with a blank time took that of the row above: {:,}.", time.carried)
    if time.others:
        message = "Left out counters, clocks and positions: {}. {columns} overrules."
        reading.note(message, listed(time.others))


def note_on_rising(frame: pd.DataFrame, reading: Reading) -> None:
    """Note the columns that only rise: they are analysed, but may be a clock."""
    first = frame.iloc[:FIRST_ROWS].select_dtypes("number")
    steps = np.diff(first.to_numpy(float, na_value=np.nan), axis=0)
    hopeful = first.columns[(steps > 0).all(axis=0) & (len(steps) > 8)]
    if frame.shape[1] > 1 and (rising := [x for x in hopeful if frame[x].is_monotonic_increasing]):
        message = (
            "Analysed the columns that only rise: {}. If one is time or position, say {ignore=}."
        )
        reading.note(message, listed(rising), ignore=rising[0])


def with_a_time(frame: pd.DataFrame, time: Time, reading: Reading) -> tuple[pd.DataFrame, Time]:
    """Leave out the rows whose time nothing tells."""
    if time.labels is None or not (is_lost := time.labels.isna().to_numpy()).any():
        return frame, time
    reading.account.skip_rows(np.flatnonzero(is_lost), account.NO_TIME)
    labels = time.labels[~is_lost].reset_index(drop=True)
    return frame[~is_lost].reset_index(drop=True), time._replace(labels=labels)


def in_time_order(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    index = frame.index
    if index.dtype.kind not in "iufMm":
        if (rows := dates.time_order(index)) is None:
            return frame
    elif index.is_monotonic_increasing:
        return frame
    elif index.is_monotonic_decreasing:
        rows = np.arange(len(frame))[::-1]
    elif index.dtype.kind == "M" or index.is_unique:
        rows = index.argsort(kind="stable")
    else:
        reading.note("Time starts again, so the rows were taken in the file's order.")
        return frame
    was = "newest first" if (np.diff(rows) == -1).all() else "out of order"
    reading.note("The rows were {}. They were sorted, and positions count in time order.", was)
    return frame.iloc[rows]


def _carried_down(labels: pd.Series) -> pd.Series:
    """In rows that are in order, a blank time is the one above it, as in merged cells.

    A lone blank in the last row is more often a total.
    """
    if not labels.hasnans or labels.dtype.kind not in "fMm":
        return labels
    known = labels.dropna()
    if not (known.is_monotonic_increasing or known.is_monotonic_decreasing):
        return labels
    inside = labels.ffill(limit_area="inside")
    return labels.ffill() if inside.count() > len(known) + 1 else inside


def _of_dates(frame: pd.DataFrame, numeric: list[str]) -> tuple[pd.Series, list[str]] | None:
    """Dates come first, then a calendar in parts, and then labels that only look like dates."""
    others = frame.columns.difference(numeric, sort=False)
    if dated := [name for name in others if frame[name].dtype.kind == "M"]:
        name = max(dated, key=lambda name: frame[name].count())
        return frame[name], [name]
    if joined := calendar.from_year(frame):
        return joined
    timed = (x for x in others if dates.is_date(str(frame[x].iloc[0])))
    name = next((x for x in timed if not is_duration(frame[x])), None)
    is_only_a_clock = name and dates.CLOCK.fullmatch(str(frame[name].iloc[0]))
    if name is None or (is_only_a_clock and any(_is_date_in_digits(frame, x) for x in numeric[:2])):
        return None
    return frame[name], [name]


def _of_numbers(frame: pd.DataFrame, clocks: list[str]) -> tuple[pd.Series, list[str]] | None:
    if not clocks:
        return None
    name = min(
        clocks,
        key=lambda x: (
            not _has_a_clock_name(x),
            not _is_date_in_digits(frame, x),
            frame[x].nunique() < 2,
        ),
    )
    texts = frame.iloc[:1, :6].select_dtypes(exclude="number")
    chromosomes = [*filter(names.CHROMOSOME.fullmatch, frame.columns)]
    chromosomes += [x for x in texts if str(texts[x].iloc[0]).startswith("chr")]
    if not chromosomes or name == chromosomes[0]:
        return frame[name], [name]
    chromosome, position = (
        frame[x].map("{:.15g}".format if is_numeric_dtype(frame[x]) else str)
        for x in (chromosomes[0], name)
    )
    return (chromosome + ":" + position).rename("position"), [chromosomes[0], name]


def _of_text(frame: pd.DataFrame, numeric: list[str]) -> tuple[pd.Series, list[str]] | None:
    for name in frame.columns.difference(numeric, sort=False):
        if names.TIME.fullmatch(name) or (names.COUNTER.fullmatch(name) and frame[name].is_unique):
            return frame[name], [name]
    return None


def _clocks(frame: pd.DataFrame, numeric: list[str], time: pd.Series | None) -> list[str]:
    """Return the columns of numbers that tell time or position, by their names or their values."""
    first = frame[numeric].iloc[:FIRST_ROWS].to_numpy(float, na_value=np.nan)
    moves = np.sign(np.diff(first, axis=0))
    is_hopeful = (abs(moves.sum(axis=0)) >= 0.4 * abs(moves).sum(axis=0)) | (
        first == first.round()
    ).all(axis=0)
    values = {
        x: _values(frame[x].ffill().bfill() if frame[x].hasnans else frame[x])
        for x, hopeful in zip(numeric, is_hopeful, strict=True)
        if hopeful or names.TIME.fullmatch(x)
    }
    clocks = {
        x
        for x, column_values in values.items()
        if _is_named_clock(frame, x, column_values, time)
        or _runs_like_a_clock(frame, x, column_values, time)
    }
    for start, end in pairwise(numeric[:8]):
        if start in values and end in values and are_bins(values[start], values[end]):
            clocks |= {start, end}
    if any(map(names.POSITION.fullmatch, clocks)):
        clocks |= {*filter(names.CHROMOSOME.fullmatch, numeric)}
    return [name for name in numeric if name in clocks]


def _has_a_clock_name(name: str) -> bool:
    patterns = names.TIME, names.LIKE_TIME, names.POSITION
    return any(x.fullmatch(name) for x in patterns) or calendar.YEAR.is_named_by(name)


def _is_named_clock(frame: pd.DataFrame, name: str, values: Floats, time: pd.Series | None) -> bool:
    is_whole = order.is_whole(values)
    if calendar.YEAR.is_named_by(name) and values.min() >= 1000 and values.max() <= YEARS[1]:
        return True
    if time is not None and is_whole and any(part.is_named_by(name) for part in calendar.PARTS):
        return True
    if names.COUNTER.fullmatch(name) or name == "0" == frame.columns[0]:
        is_run = is_whole and np.ptp(values) == len(values) - 1 > 1 and frame[name].is_unique
        if is_run or (name != "0" and is_whole and (np.diff(values) > 0).all()):
            return True
    if names.TIME.fullmatch(name) and dates.from_numbers(pd.Index(values)) is not None:
        return True
    if name.lower() == "x":  # as often a regressor or a measurement
        return name == frame.columns[0] and bool((np.diff(values) > 0).all())
    return _has_a_clock_name(name) and bool(np.ptp(values) > 0) and is_in_order(values)


def _runs_like_a_clock(
    frame: pd.DataFrame, name: str, values: Floats, time: pd.Series | None
) -> bool:
    if time is not None and time.dtype.kind == "M" and _repeats_the_date(values, time):
        return True
    if np.ptp(values) == 0 or not (is_in_order(values[:1000]) and is_in_order(values)):
        return False
    if keeps_pace(values, np.arange(len(values), dtype=float)):
        return True
    if time is not None:
        clock = _as_numbers(time)
        return clock is not None and (keeps_pace(values, clock) or _is_stamp_of(values, clock))
    is_year = name == frame.columns[0] and values.min() >= YEARS[0] and values.max() <= YEARS[1]
    steps = np.diff(np.unique(values))
    is_year = (
        is_year
        and len(steps) > 2
        and (np.mean(steps == np.median(steps)) >= 0.6 or steps.max() < 1)
    )
    is_date = name in frame.columns[:2] and _is_date_in_digits(frame, name)
    return is_year or is_date or _is_recent_stamp(values)


def _as_numbers(time: pd.Series) -> Floats | None:
    if is_numeric_dtype(time):
        return _values(time)
    return durations.seconds_of(time - time.min() if time.dtype.kind == "M" else time)


def _as_stamps(values: Floats) -> pd.Index | None:
    """Return the times of numbers that count from 1970."""
    return None if values.min() < dates.EPOCH_SECONDS[0] else dates.from_numbers(pd.Index(values))


def _is_recent_stamp(values: Floats) -> bool:
    """Tell whether numbers in order count from 1970, and cover a short stretch of our years."""
    if (days := _as_stamps(np.array([values.min(), values.max()]))) is None:
        return False
    return bool(RECENT[0] < days[0] and days[1] < RECENT[1] and days[1] - days[0] < BRIEF)


def _is_stamp_of(values: Floats, seconds: Floats) -> bool:
    """Tell whether numbers that count from 1970 advance as a clock's seconds do, in most steps."""
    if (days := _as_stamps(values)) is None:
        return False
    steps = np.diff(days) / np.timedelta64(1, "s")
    return bool(np.mean(abs(steps - np.diff(seconds)) <= 1) > 0.5)


def _repeats_the_date(values: Floats, time: pd.Series) -> bool:
    """Tell whether the values are a part of the dates, or the dates in decimal years."""
    some = slice(None, None, len(values) // 200 + 1)
    values, days = values[some], time.iloc[some].dt
    parts = days.year, days.month, days.day, days.hour, days.day_of_year, days.day_of_week
    is_decimal = (abs(values - days.year - days.day_of_year / 365.25) < 0.1).all()
    return bool(is_decimal) or any(np.ptp(values) > 0 and (values == part).all() for part in parts)


def _is_date_in_digits(frame: pd.DataFrame, name: str) -> bool:
    """Tell dates from large counts in the same range, by their nearly even steps."""
    values = _values(frame[name])
    if (
        len(values) < 3
        or not is_in_order(values)
        or (days := dates.from_numbers(pd.Index(values))) is None
    ):
        return False
    steps = np.diff(np.unique(days)).astype(float)
    is_even = len(steps) > 0 and np.isclose(steps, np.median(steps), rtol=0.02).mean() > 0.5
    return bool(is_even or 1e7 < values.max() < 1e8)


def _as_dates(column: pd.Series) -> pd.Series:
    labels, name = pd.Index(column), str(column.name)
    days = dates.from_serial_days(labels) if "dat" in name.lower() else None
    days = dates.from_numbers(labels) if days is None else days
    if days is not None:
        return pd.Series(days, name=name)
    is_whole = order.is_whole(_values(column)) and abs(labels).max() < 2**53
    return column.astype(np.int64) if is_whole else column


def _values(column: pd.Series) -> Floats:
    return column.to_numpy(float, na_value=np.nan)
