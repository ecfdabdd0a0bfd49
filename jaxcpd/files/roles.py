"""Decide which column is time, which the response, and which are analysed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.files import dates
from jaxcpd.files.request import Reading, Series
from jaxcpd.inputs.categories import are_few

TIME_NAME = re.compile(
    r"(date|datum|fecha|time|timestamp|datetime|year|month|week|day|period|index|idx|id|row|step"
    r"|t|unnamed: 0)([ _]?[(\[].*|_(s|ms|utc))?",
    re.IGNORECASE,
)
PER_ROW = "weights", "offset", "exposure"
WAY_OUT = " --model any reads a column of a few labels as categories."


def assign(frame: pd.DataFrame, reading: Reading) -> Series:
    frame = _without_unlabelled_total(frame, reading)
    response = [_find(frame, name, "--response") for name in _listed(frame, reading.response)]
    chosen = [_find(frame, name, "--columns") for name in _listed(frame, reading.columns)]
    asked = {role: name for role in PER_ROW if (name := getattr(reading, role))}
    per_row = {role: _find(frame, name, f"--{role}") for role, name in asked.items()}
    taken = response + list(per_row.values())
    if reading.time is not None:
        time: str | None = _find(frame, reading.time, "--time")
    else:
        time = _guess_time(frame.drop(columns=taken + chosen), bool(response or chosen))
    numeric = {name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)}
    labelled = {name for name in set(frame) - numeric if _holds_labels(frame[name])}
    usable = numeric | labelled if reading.labels else numeric
    if wrong := [x for x in taken if x not in numeric] + [x for x in chosen if x not in usable]:
        raise ValueError(
            f"The column {wrong[0]!r} does not hold numbers." + WAY_OUT * (wrong[0] in labelled)
        )
    chosen = [name for name in dict.fromkeys(chosen) if name not in response]
    if not chosen:
        rest = [name for name in frame.columns if name != time and name not in taken]
        chosen = [name for name in rest if name in usable]
        if left_out := [name for name in rest if name not in usable]:
            way_out = WAY_OUT * any(name in labelled for name in left_out)
            reading.notes.append(f"Left out the columns that hold no numbers: {left_out}.{way_out}")
    if not chosen:
        raise ValueError("No column of numbers is left to analyse." + WAY_OUT * bool(labelled))
    for name in labelled.intersection(chosen):
        frame = frame.assign(**{name: _without_marks_of_gaps(frame[name])})
    index = pd.RangeIndex(len(frame)) if time is None else _labels(frame[time], reading)
    frame = frame.set_axis(index)
    return Series(
        frame[chosen],
        (frame[response[0]] if len(response) == 1 else frame[response]) if response else None,
        tuple(reading.notes),
        _as_arguments({role: frame[name].astype(float) for role, name in per_row.items()}),
    )


def _as_arguments(per_row: dict[str, pd.Series]) -> dict[str, pd.Series]:
    if (exposure := per_row.pop("exposure", None)) is not None:
        if (exposure <= 0).any():
            raise ValueError(f"--exposure must be above 0, and {exposure.name!r} is not.")
        per_row["offset"] = np.log(exposure) + per_row.get("offset", 0)
    return per_row


def _holds_labels(column: pd.Series) -> bool:
    count = column.astype(str).nunique()
    return column.dtype.kind not in "Mm" and count > 1 and are_few(count, len(column))


def _without_marks_of_gaps(column: pd.Series) -> pd.Series:
    """Words such as "none" can be labels."""
    return column.astype(object).mask(
        column.astype(str).str.lower().isin(["", "na", "n/a", "#n/a"])
    )


def _listed(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Commas separate names, unless they are part of one."""
    return [
        part for name in names for part in ([name] if name in frame.columns else name.split(","))
    ]


def _find(frame: pd.DataFrame, name: str, option: str) -> str:
    if name in frame.columns:
        return name
    alike = [column for column in frame.columns if column.lower() == name.strip().lower()]
    if len(alike) == 1:
        return alike[0]
    if name.isdecimal() and int(name) < frame.shape[1]:
        return frame.columns[int(name)]
    listed = ", ".join(map(repr, frame.columns[:12])) + ", ..." * (frame.shape[1] > 12)
    raise ValueError(f"{option} names {name!r}, but the columns are {listed}.")


def _guess_time(frame: pd.DataFrame, may_take_last: bool) -> str | None:
    numeric = [name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)]
    others = frame.columns.difference(numeric, sort=False)
    for name in others if len(frame) else ():
        if frame[name].dtype.kind in "Mm" or dates.is_date(str(frame[name].iloc[0])):
            return name
    if len(numeric) > 1 or may_take_last:
        for name in numeric:
            if TIME_NAME.fullmatch(name) and frame[name].is_monotonic_increasing:
                return name
        counts = (
            len(frame) > 2 and numeric and (np.diff(frame[numeric[0]].astype(float)) == 1).all()
        )
        if counts and numeric[0] == frame.columns[0]:
            return numeric[0]
    return next((name for name in others if TIME_NAME.fullmatch(name)), None)


def _labels(column: pd.Series, reading: Reading) -> pd.Index:
    labels = pd.Index(column)
    note = f"The column {column.name!r} is time: it labels the rows and is not analysed."
    if is_numeric_dtype(labels):
        days = dates.from_serial_days(labels) if "dat" in str(column.name).lower() else None
        if days is not None:
            labels, note = days, f"{note} Its numbers were read as a spreadsheet's dates."
        elif (labels.to_numpy(float) % 1 == 0).all() and abs(labels).max() < 2**53:
            labels = labels.astype(np.int64)
    if labels.dtype.kind == "O":
        note += " Its labels stay text, as they have no single reading as dates."
    elif not labels.is_monotonic_increasing:
        note += " It does not rise throughout; the rows were taken in the file's order."
    reading.notes.append(note)
    return labels


def _without_unlabelled_total(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    values = frame.select_dtypes("number").to_numpy(float)
    if len(values) < 4 or values.shape[1] == 0 or not np.isfinite(values).all():
        return frame
    is_sum = np.isclose(values[-1], values[:-1].sum(axis=0), rtol=1e-6, atol=0)
    # A short or sparse column of whole numbers can end in its own sum by chance.
    stands_out = abs(values[-1]) > 3 * abs(values[:-1]).max(axis=0)
    if is_sum.all() and (stands_out.any() or (values[-1] % 1 != 0).any()):
        reading.notes.append("Skipped the last row, which is the sum of the others.")
        return frame.iloc[:-1]
    return frame
