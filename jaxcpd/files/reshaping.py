"""Tables that are not a row for each time: long ones, and those with time across the columns."""

import re
from collections.abc import Sequence

import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.files import dates
from jaxcpd.files.request import Reading
from jaxcpd.runtime import memory

ID_NAME = re.compile(
    r"(.*[ _])?(id|code|key|store|shop|site|sensor|host|station|device|subject|region|item|series)",
    re.IGNORECASE,
)


def explaining_id(frame: pd.DataFrame, time: str) -> str | None:
    """Return a column of ids that each have their own row at a time that repeats."""
    if pd.Index(frame[time]).is_unique:
        return None
    for name, column in frame.drop(columns=time).items():
        is_label = column.dtype.kind not in "iufbMm" or ID_NAME.fullmatch(name)
        if is_label and 1 < column.nunique() <= len(frame) / 3:
            repeats = frame.duplicated([name, time]).sum()
            if repeats <= frame[time].duplicated().sum() / 50:
                return name
    return None


def widened(frame: pd.DataFrame, ids: Sequence[pd.Series], has_time: bool) -> pd.DataFrame:
    """Give each id its own columns. Without a time, each id's rows count from 0."""
    texts = [x.map("{:.15g}".format) if is_numeric_dtype(x) else x.astype(str) for x in ids]
    names = pd.Index(texts[0].str.cat(texts[1:], sep=" ") if texts[1:] else texts[0])
    time = frame.index if has_time else pd.Index(frame.groupby(names).cumcount())
    keys = pd.MultiIndex.from_arrays([time, names])
    if not keys.is_unique:
        at, name = keys[keys.duplicated()][0]
        raise ValueError(
            f"{name!r} has two rows at {at}. Name a further column in --by, or remove one."
        )
    cells = time.nunique() * names.nunique() * frame.shape[1]
    memory.chosen_budget().require(32 * cells, "A column for each id", "Round the times")
    wide = frame.set_axis(keys).unstack()
    wide = wide if time.dtype.kind in "iufMm" else wide.loc[time.unique()]
    wide = wide[[(column, name) for name in names.unique() for column in frame]]
    joined = [name if frame.shape[1] == 1 else f"{name} {column}" for column, name in wide]
    return wide.set_axis(joined, axis=1)


def upright(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Transpose on request, and refuse a table that plainly needs it."""
    numeric = [name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)]
    timed = [name for name in numeric if dates.YEAR.fullmatch(name) or dates.is_date(name)]
    is_timed = 2 * len(timed) > len(numeric) and dates.are_times(timed)
    if reading.transpose is None and is_timed:
        raise ValueError(
            f"The header holds times, from {timed[0]} to {timed[-1]}, but rows are time. Add "
            "--transpose; or --no-transpose, to take each of them for a series."
        )
    if not reading.transpose:
        return frame
    values = frame[timed if is_timed else numeric].astype(float)
    texts = [frame[name].astype(str) for name in frame if name not in numeric]
    names = next((x for x in texts if x.is_unique), None)
    turned = values.set_axis(range(len(frame)) if names is None else names).T.rename(columns=str)
    if empty := turned.columns[turned.isna().all()].tolist():
        reading.notes.append(f"Left out the series that have no values: {empty}.")
    turned = turned.drop(columns=empty).rename_axis(columns=None)
    if not is_timed:
        return turned.reset_index(drop=True)
    years = [int(year[1]) for name in timed if (year := dates.YEAR.fullmatch(name))]
    labels = pd.Index(years, name="year") if years else dates.as_labels(timed).rename("date")
    return turned.set_axis(labels).dropna(how="all").copy().reset_index()
