"""Decide which column is time, which the response, and which are analysed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.files import numbers, reshaping, times
from jaxcpd.files.request import Reading, Series
from jaxcpd.inputs.categories import are_few

LARGE = 1000  # cells, beyond which one column is tried first
PER_ROW = "weights", "offset", "exposure"
WAY_OUT = " --model any reads a column of a few labels as categories."


def assign(frame: pd.DataFrame, reading: Reading) -> Series:
    if marks := [x for mark in reading.na if (x := numbers.parse(mark, ".")) is not None]:
        frame = frame.mask(frame.isin(marks))
    frame = times.with_one_date(
        _without_unlabelled_total(reshaping.upright(frame, reading), reading), reading
    )
    ids = [_find(frame, name, "--by") for name in _listed(frame, reading.by)]
    response = [_find(frame, name, "--response") for name in _listed(frame, reading.response)]
    chosen = [_find(frame, name, "--columns") for name in _listed(frame, reading.columns)]
    asked = {role: name for role in PER_ROW if (name := getattr(reading, role))}
    per_row = {role: _find(frame, name, f"--{role}") for role, name in asked.items()}
    taken = response + list(per_row.values())
    if ids and taken:
        raise ValueError("--by makes each id a column, so it goes with no response or weights.")
    time = _time(frame, reading, taken + chosen + ids, bool(response or chosen), bool(ids))
    numeric = {name for name, dtype in frame.dtypes.items() if is_numeric_dtype(dtype)}
    labelled = {name for name in set(frame) - numeric - {time} if _holds_labels(frame[name])}
    usable = numeric | labelled if reading.labels else numeric
    if wrong := [x for x in taken if x not in numeric] + [x for x in chosen if x not in usable]:
        raise ValueError(
            f"The column {wrong[0]!r} does not hold numbers." + WAY_OUT * (wrong[0] in labelled)
        )
    chosen = [name for name in dict.fromkeys(chosen) if name not in response]
    if not chosen:
        rest = [name for name in frame.columns if name not in (time, *taken, *ids)]
        counters = times.counters_of(frame[rest])
        if usable.intersection(rest) <= set(counters):  # then a plain line may be the data
            counters = list(filter(times.COUNTER_NAME.fullmatch, counters)) if time else []
        if counters:
            reading.notes.append(f"Left out the columns that count the rows: {counters}.")
            rest = [name for name in rest if name not in counters]
        chosen = [name for name in rest if name in usable]
        if left_out := [name for name in rest if name not in usable]:
            way_out = WAY_OUT * any(name in labelled for name in left_out)
            reading.notes.append(f"Left out the columns that hold no numbers: {left_out}.{way_out}")
    if not chosen:
        raise ValueError("No column of numbers is left to analyse." + WAY_OUT * bool(labelled))
    for name in labelled.intersection(chosen):
        frame = frame.assign(**{name: _without_marks_of_gaps(frame[name])})
    index = pd.RangeIndex(len(frame)) if time is None else times.labels_of(frame[time], reading)
    frame = frame.set_axis(index)
    if ids:
        wide = reshaping.widened(
            frame[chosen], [frame[x].reset_index(drop=True) for x in ids], bool(time)
        )
        return Series(wide, None, tuple(reading.notes))
    frame = times.in_time_order(frame, reading)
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
    count = 0 if column.dtype.kind in "Mm" else column.astype(str).nunique()
    return count > 1 and are_few(count, len(column))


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


def _time(
    frame: pd.DataFrame, reading: Reading, taken: list[str], may_take_last: bool, has_ids: bool
) -> str | None:
    """Return the column of time. Unless ids were named, none may explain why it repeats."""
    free = frame.drop(columns=taken)
    if reading.time is not None:
        time: str | None = _find(frame, reading.time, "--time")
    else:
        time = times.guess_time(free, may_take_last, has_ids)
    if has_ids:
        return time
    restarting = None if reading.time else times.guess_time(free, may_take_last, is_long=True)
    for candidate in filter(None, dict.fromkeys([time, restarting])):
        if name := reshaping.explaining_id(frame, candidate):
            raise ValueError(
                f"Each {candidate!r} has a row for each {name!r}, so this is several series. "
                f"Add --by {name!r} to give each its own column."
            )
    return time


def _without_unlabelled_total(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    numeric = frame.select_dtypes("number")
    if numeric.size > LARGE and not np.isclose(numeric.iloc[-1, 0], numeric.iloc[:-1, 0].sum()):
        return frame
    values = numeric.to_numpy(float)
    if len(values) < 4 or values.shape[1] == 0 or not np.isfinite(values).all():
        return frame
    is_sum = np.isclose(values[-1], values[:-1].sum(axis=0), rtol=1e-6, atol=0)
    # A short or sparse column of whole numbers can end in its own sum by chance.
    stands_out = abs(values[-1]) > 3 * abs(values[:-1]).max(axis=0)
    if is_sum.all() and (stands_out.any() or (values[-1] % 1 != 0).any()):
        reading.notes.append("Skipped the last row, which is the sum of the others.")
        return frame.iloc[:-1]
    return frame
