"""One time from several columns: a year, a month and a day, or a date and a clock.

They turn like an odometer: each part advances while the coarser ones stand still. That shows
under any heading, or none.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.arrays import Floats
from jaxcpd.files import dates, names
from jaxcpd.files.order import is_in_order, is_whole

NEIGHBOURS = 3  # columns on each side, among which a nameless part is sought


class Part(NamedTuple):
    name: str
    least: int
    most: int
    reached: int  # by a whole turn
    words: str  # that name it for sure
    letters: str  # that name it if it advances

    def is_named_by(self, name: str) -> bool:
        return re.fullmatch(self.words, name, re.IGNORECASE) is not None


YEAR = Part("year", 0, 2200, 0, "year|yyyy|yr|yy|jahr|año|ano|année|annee|anno|年", "y")
MONTH = Part("month", 1, 12, 12, "month|monat|mes|mois|mese|月", "m|mm|mo|mn|mon|mth")
DAY = Part("day", 1, 31, 28, "day|tag|día|dia|jour|giorno|日", "d|dd|dy|da")
HOUR = Part("hour", 0, 24, 18, "hour|stunde|hora|heure", "h|hh|hr")
MINUTE = Part("minute", 0, 59, 30, "minute", "m|mm|mi|mn|min")
SECOND = Part("second", 0, 60, 30, "second", "s|ss|sec")
QUARTER = Part("quarter", 1, 4, 5, "quarter|quartal|qtr", "q")
WEEK = Part("week", 0, 53, 52, "week|woche", "w|wk|kw")
DAY_OF_YEAR = Part("day of year", 1, 366, 60, "doy|day[ _]?of[ _]?year|yday|day", "d|jday")
CLOCK = [HOUR, MINUTE, SECOND]
WITHIN_A_YEAR = [MONTH, DAY, *CLOCK], [QUARTER], [WEEK], [DAY_OF_YEAR, *CLOCK]
WEEKDAY = Part("weekday", 0, 7, 6, "weekday|dow|day[ _]?of[ _]?week", "")
PARTS = WEEKDAY, YEAR, MONTH, DAY, *CLOCK, QUARTER, WEEK, DAY_OF_YEAR

Found = dict[Part, tuple[str, Floats]]  # each part's column and its values


def from_year(frame: pd.DataFrame) -> tuple[pd.Series, list[str]] | None:
    """Return the dates that a year and finer parts make, and the columns that hold them."""
    for name in [*filter(YEAR.is_named_by, frame.columns), *frame.columns[: 2 * NEIGHBOURS]]:
        if _whole(frame[name].iloc[:1]) is None:
            continue
        years = _whole(frame[name].ffill())  # some offices write a year in its first row only
        is_named = YEAR.is_named_by(name)
        if years is None or not (is_named or (is_in_order(years[:1000]) and is_in_order(years))):
            continue
        is_short = years.min() >= 0 and years.max() < 100
        if not (is_short or (years.min() >= 1500 and years.max() <= YEAR.most)):
            continue
        date_parts = max((_finer_parts(frame, [name], years, x) for x in WITHIN_A_YEAR), key=len)
        if not date_parts or (is_short and not is_named and DAY not in date_parts):
            continue
        years = years + is_short * np.where(years < 69, 2000, 1900)
        if (days := _dates(years, date_parts)) is not None:
            return _joined(days + _clock(date_parts), [name], date_parts)
    return None


def with_clock(
    frame: pd.DataFrame, days: pd.Series, used: list[str]
) -> tuple[pd.Series, list[str]]:
    """Add the time of day to dates that have none, from a clock or from its parts."""
    has_clock = lambda days: (days != days.dt.normalize()).any()  # noqa: E731
    if days.dtype.kind != "M" or has_clock(days.iloc[:100]) or has_clock(days):
        return days, used
    for name in frame.select_dtypes(exclude="number").columns.drop(used, errors="ignore"):
        is_due = names.LIKE_TIME.fullmatch(name) or not days.is_unique
        if is_due and dates.CLOCK.fullmatch(str(frame[name].iloc[0])):
            codes, texts = pd.factorize(frame[name].astype(str))
            clock = pd.to_datetime(
                texts.str.replace(r"^24:", "00:", regex=True), format="mixed", errors="coerce"
            )
            since = (
                clock - clock.normalize() + pd.to_timedelta(texts.str.startswith("24:") * 1, "D")
            )
            if not since.hasnans:
                return _joined(days + since[codes].to_numpy(), [*used, name], {})
    date_parts = _finer_parts(frame, used, (days - days.min()).dt.days.to_numpy(float), CLOCK)
    return _joined(days + _clock(date_parts), used, date_parts) if date_parts else (days, used)


def _finer_parts(frame: pd.DataFrame, used: list[str], key: Floats, parts: list[Part]) -> Found:
    date_parts: Found = {}
    at, sure = frame.columns.get_loc(used[-1]), 0
    near = [at + sign * k for k in range(1, len(parts) + NEIGHBOURS) for sign in (1, -1)]
    free = [frame.columns[j] for j in near if 0 <= j < frame.shape[1]]
    for part in parts:
        taken = [*used, *(name for name, _ in date_parts.values())]
        for name in [*filter(part.is_named_by, frame.columns), *free]:
            values = None if name in taken or names.is_of_labels(name) else _whole(frame[name])
            if values is None or values.min() < part.least or values.max() > part.most:
                continue
            moves = np.diff(values)[np.diff(key) == 0]
            moves = moves[moves != 0]
            is_even = len(moves) == 0 or np.mean(moves == np.median(moves)) >= 0.7
            if part.is_named_by(name) or (is_even and (np.diff(key) == 0).any()):
                date_parts[part], key = (name, values), key * 400 + values
                is_hinted = values.max() >= part.reached or re.fullmatch(part.letters, name, re.I)
                if part.is_named_by(name) or (len(moves) >= 2 and is_hinted):
                    sure = len(date_parts)
                break
        else:
            break
    # A part that barely moves counts only if a finer one does.
    return dict(list(date_parts.items())[:sure])


def _whole(column: pd.Series) -> Floats | None:
    """Return a column's whole numbers, or the numbers of its months' names."""
    if not is_numeric_dtype(column):
        if not re.fullmatch(dates.MONTH, str(column.iloc[0]), re.IGNORECASE):
            return None
        column = column.str[:3].str.lower().map({x: k for k, x in enumerate(dates.MONTHS, 1)})
    values = column.to_numpy(float, na_value=np.nan)
    return values if is_whole(values[:9]) and is_whole(values) else None


def _dates(years: Floats, date_parts: Found) -> pd.Series | None:
    values = {part: numbers for part, (_, numbers) in date_parts.items()}
    months = values.get(MONTH, 3 * values.get(QUARTER, 1) - 2)
    starts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    offsets = values.get(DAY, values.get(DAY_OF_YEAR, 7 * values.get(WEEK, 1) - 6)) - 1
    days = starts + np.asarray(offsets).astype("timedelta64[D]")
    is_valid = DAY not in values or (days.astype(starts.dtype) == starts).all()
    return pd.Series(days.astype("datetime64[us]")) if is_valid else None


def _clock(date_parts: Found) -> np.ndarray:
    seconds = sum(
        date_parts[x][1] * 60**k for k, x in enumerate(reversed(CLOCK)) if x in date_parts
    )
    return np.asarray(seconds).astype("timedelta64[s]")


def _joined(times: pd.Series, used: list[str], date_parts: Found) -> tuple[pd.Series, list[str]]:
    columns = [*used, *(name for name, _ in date_parts.values())]
    return times.rename("-".join(columns)), columns
