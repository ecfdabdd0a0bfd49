"""Tables with time across their columns."""

import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.files import dates
from jaxcpd.files.request import Reading
from jaxcpd.messages import listed


def upright(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Transpose on request, and complain of a table that plainly needs it."""
    numeric = [name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)]
    timed = [name for name in numeric if dates.YEAR.fullmatch(name) or dates.is_date(name)]
    is_timed = 2 * len(timed) > len(numeric) and dates.are_times(timed)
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
    labels = pd.Index(years, name="year") if years else dates.as_labels(timed).rename("date")
    return turned.set_axis(labels).dropna(how="all").copy().reset_index()


def _row_names(texts: pd.DataFrame) -> list[str]:
    """Name each row by one column of text, or else by all that vary, or else by its position."""
    each = [texts[name].astype(str).tolist() for name in texts]
    varying = [cells for cells in each if len(set(cells)) > 1]
    joined = [" ".join(filter(None, cells)) for cells in zip(*varying, strict=True)]
    unique = (x for x in (*each, joined) if len(set(x) - {""}) == len(texts))
    return next(unique, list(map(str, range(len(texts)))))
