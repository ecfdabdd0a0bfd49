"""Gaps in the columns that are analysed: those that show, and those that hide as a number."""

import re

import numpy as np
import pandas as pd

from jaxcpd.arrays import Floats
from jaxcpd.files import numbers
from jaxcpd.files.request import Reading
from jaxcpd.messages import Option, listed

FAR = 2  # times the range of the other values
FEWEST_OTHERS = 5  # different values, which show that range
NINES = re.compile(r"-9{2,}(\.9*)?|-9\.9+|9{3,}(\.9*)?")
FIRST_ROWS = 2000


def without_empty_columns(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    hopeful = frame.columns[frame.iloc[:1].isna().all().to_numpy()]
    if empty := [name for name in hopeful if frame[name].isna().all()]:
        reading.note("Left out the columns that have no values: {}.", listed(empty))
    return frame.drop(columns=empty) if empty else frame


def complain_of_gaps(frame: pd.DataFrame, reading: Reading) -> None:
    """Advise dropping their rows, or if few would be left, taking each column by itself."""
    is_gap = frame.isna().to_numpy()
    if not (rows := is_gap.any(axis=1)).any():
        return
    is_lost = rows.mean() > 0.5 and not reading.response
    advice = Option("each", True) if is_lost else Option("missing", "drop", is_word=True)
    gappy = listed(frame.columns[is_gap.any(axis=0)])
    message = "There are gaps in {}: in {:,} of {:,} rows, first at {}. "
    message += "Add {}, or fill them in with {missing}."
    on_dashes = {numbers.DASH_AS_GAP.format(dash) for dash in numbers.DASHES}
    message += "".join(f" {note}" for note in dict.fromkeys(reading.notes) if note in on_dashes)
    first = frame.index[rows].astype(str)[0]
    reading.complain(message, gappy, rows.sum(), len(rows), first, advice)


def note_likely_gaps(frame: pd.DataFrame, reading: Reading) -> None:
    """Point out a value such as -999 that repeats far from the rest of its column."""
    numeric = frame.select_dtypes("number")
    values = numeric.to_numpy(float, na_value=np.nan)
    columns_by_mark: dict[float, list[str]] = {}
    for ends in np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0):
        repeats = (values == ends).sum(axis=0) > 1
        has_nines = [NINES.fullmatch(f"{end:g}") is not None for end in ends.tolist()]
        for j in np.flatnonzero(repeats | np.array(has_nines, bool)):
            if _is_far(values[:, j], ends[j], has_nines[j]):
                columns_by_mark.setdefault(float(ends[j]), []).append(numeric.columns[j])
    if columns_by_mark:
        places = "; ".join(
            f"{mark:g} in {listed(holders, 3)}"
            for mark, holders in list(columns_by_mark.items())[:6]
        )
        marks = [f"{mark:.15g}" for mark in columns_by_mark][:6]
        message = "These values lie far from the rest, and are likely gaps: {}. If so, say {na=}."
        reading.note(message, places, na=marks[0] if len(marks) == 1 else marks)


def _is_far(column: Floats, end: float, has_nines: bool) -> bool:
    others = np.unique(column[:: len(column) // FIRST_ROWS + 1])
    others = others[(others != end) & np.isfinite(others)]
    if len(others) < FEWEST_OTHERS:
        return False
    # The nines of another mark may be among them, so the range is that of the central values.
    low, high = np.quantile(others, [0.25, 0.75] if has_nines else [0.1, 0.9])
    return bool(abs(others - end).min() > FAR * (high - low))
