"""Tables with time across their columns."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.files import dates
from jaxcpd.files.request import Reading
from jaxcpd.messages import listed

TIME_UNIT = re.compile(r"^(?:day|week|hour|month)[ _]?|(?<=\d) ?(?:s|min|h|hrs?|d|days?)$", re.I)


def upright(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Transpose on request, and complain of a table that plainly needs it."""
    numeric = [name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)]
    timed = [name for name in numeric if dates.YEAR.fullmatch(name) or dates.is_date(name)]
    is_dated = 2 * len(timed) > len(numeric) and dates.are_times(timed)
    is_timed = is_dated or _has_an_axis_across(frame, numeric, reading)
    timed = timed if is_dated else numeric
    if reading.transpose is None and is_timed:
        advice = (
            "The header holds times, from {} to {}, but rows are time. Add {transpose=}, or turn "
        )
        advice += "it off to take each for a series."
        reading.complain(advice, timed[0], timed[-1], transpose=True)
    elif not reading.transpose:
        return frame
    if is_timed and (others := [name for name in numeric if name not in timed]):
        reading.note("Left out the columns that are no times: {}.", listed(others))
    values = frame[timed if is_timed else numeric].astype(float)
    turned = values.set_axis(_row_names(frame.drop(columns=numeric))).T
    if not is_timed:
        return turned.reset_index(drop=True)
    years = [int(year[1]) for name in timed if (year := dates.YEAR.fullmatch(name))]
    if not is_dated:
        labels = pd.Index(np.array(_without_unit(timed), float), name="time")
    else:
        labels = pd.Index(years, name="year") if years else dates.as_labels(timed).rename("date")
    return turned.set_axis(labels).dropna(how="all").copy().reset_index()


def _has_an_axis_across(frame: pd.DataFrame, numeric: list[str], reading: Reading) -> bool:
    """Tell whether numbers in order head the columns, and each row has a name and no time.

    A file without a header has its columns numbered one by one, which is no axis.
    """
    if not dates.are_steps(_without_unit(numeric)) or numeric[-1] == str(
        frame.columns.get_loc(numeric[-1])
    ):
        return False
    others = [frame[name] for name in frame.columns.drop(numeric)]
    is_timed = any(x.dtype.kind in "Mm" or dates.is_date(str(x.iloc[0])) for x in others)
    return bool(reading.transpose) or (bool(others) and not is_timed and not reading.named)


def _without_unit(names: list[str]) -> list[str]:
    """Take off a unit of time that all the names share, as in 2h or day 3."""
    units = {"".join(TIME_UNIT.findall(name)) for name in names}
    return [TIME_UNIT.sub("", name) for name in names] if len(units) == 1 else names


def _row_names(texts: pd.DataFrame) -> list[str]:
    """Name each row by one column of text, or else by all that vary, or else by its position."""
    each = [texts[name].astype(str).tolist() for name in texts]
    varying = [cells for cells in each if len(set(cells)) > 1]
    joined = [" ".join(filter(None, cells)) for cells in zip(*varying, strict=True)]
    unique = (x for x in (*each, joined) if len(set(x) - {""}) == len(texts))
    return next(unique, list(map(str, range(len(texts)))))
