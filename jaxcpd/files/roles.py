"""Decide which column is time, which the response, and which are analysed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.files import account, durations, gaps, ids, names, numbers, times, transposing
from jaxcpd.files.request import Reading, Series
from jaxcpd.inputs.categories import are_few
from jaxcpd.messages import Option, listed, worded

LARGE = 1000  # cells, beyond which one column is tried first
PER_ROW = "weights", "offset", "exposure"
WAY_OUT = worded(" With {labels=}, a column of a few labels is read as categories.", labels=True)


def assign(frame: pd.DataFrame, reading: Reading) -> Series:
    if marks := [x for mark in reading.na if (x := numbers.parse(mark, ".")) is not None]:
        frame = frame.mask(frame.isin(marks))
    before = names.matching(list(frame.columns), reading.ignore) if reading.transpose else set()
    frame = transposing.upright(frame.drop(columns=list(before)), reading)
    if not reading.account.rows:
        reading.account.rows = range(len(frame))
    frame = _without_unlabelled_total(frame, reading)
    columns = list(frame.columns)
    by, response = (names.required(columns, getattr(reading, x), x) for x in ("by", "response"))
    asked = {role: [name] for role in (*PER_ROW, "time") if (name := getattr(reading, role))}
    per_row = {role: names.required(columns, name, role)[0] for role, name in asked.items()}
    told, taken = per_row.pop("time", None), response + list(per_row.values())
    if by and taken:
        raise ValueError(
            worded("{by} makes each id a column, so it goes with no response or weights.")
        )
    # With ids, a name that is no column's may be that of an id.
    chosen, chosen_ids = _split_names(columns, reading.columns, "columns", bool(by))
    ignored, ignored_ids = _split_names(columns, reading.ignore, "ignore", bool(by or before))
    chosen = [name for name in chosen if name not in (*response, *by)]
    free = frame.drop(columns=list({*taken, *chosen, *by, *ignored} - {told}))
    time, by = _time_and_ids(frame, free, told, by, bool(response or chosen), reading)
    frame, time = times.with_a_time(frame, time, reading)
    rest = list(free.columns.drop([*time.columns, *time.others, *by], errors="ignore"))
    frame = _with_seconds(frame, chosen + taken, [] if chosen else rest, time, reading)
    _require_numbers(frame, taken, chosen, reading)
    times.note_on(time._replace(others=[]) if chosen else time, reading)
    X = frame[chosen] if chosen else _analysable(frame[rest], reading)
    if reading.labels:
        X = X.apply(lambda x: x if is_numeric_dtype(x) else _without_marks_of_gaps(x))
    index = pd.RangeIndex(len(frame)) if time.labels is None else pd.Index(time.labels)
    if by:
        X = ids.widened(X.set_axis(index), [frame[x] for x in by], time.labels is not None, reading)
        X = X[_of_ids(X, chosen_ids, "columns") or X.columns].drop(
            columns=_of_ids(X, ignored_ids, "ignore")
        )
        table = times.in_time_order(X, reading)
    else:
        table = times.in_time_order(pd.concat([X, frame[taken]], axis=1).set_axis(index), reading)
    X = gaps.without_empty_columns(table.iloc[:, : X.shape[1]], reading)
    return _checked(X, table.iloc[:, table.shape[1] - len(taken) :], response, per_row, reading)


def _checked(
    X: pd.DataFrame,
    others: pd.DataFrame,
    response: list[str],
    per_row: dict[str, str],
    reading: Reading,
) -> Series:
    if X.shape[1] == 0:
        raise ValueError("No column of numbers is left to analyse.")
    if not reading.allows_gaps:
        gaps.complain_of_gaps(pd.concat([X, others], axis=1), reading)
    gaps.note_likely_gaps(X, reading)
    if not reading.columns:
        times.note_on_rising(X, reading)
    arguments = {role: others[name].astype(float) for role, name in per_row.items()}
    if (exposure := arguments.pop("exposure", None)) is not None:
        if (exposure <= 0).any():
            raise ValueError(worded("{exposure} must be above 0, and {!r} is not.", exposure.name))
        arguments["offset"] = np.log(exposure) + arguments.get("offset", 0)
    y = others[response[0] if len(response) == 1 else response] if response else None
    notes = tuple(dict.fromkeys([*reading.account.notes(), *reading.notes]))
    return Series(X, y, notes, arguments, reading.account.runs())


def _with_seconds(
    frame: pd.DataFrame, named: list[str], rest: list[str], time: times.Time, reading: Reading
) -> pd.DataFrame:
    """Turn durations into numbers. Beside a date, text such as 06:31 may be a time of day."""
    others = {name for name, dtype in frame.dtypes.items() if not is_numeric_dtype(dtype)}
    is_undated = time.labels is None or time.labels.dtype.kind != "M"
    unasked = [x for x in rest if x in others and (is_undated or frame[x].dtype.kind == "m")]
    wanted = [x for x in named if x in others] + [x for x in unasked if times.is_duration(frame[x])]
    seconds = {x: values for x in wanted if (values := durations.seconds_of(frame[x])) is not None}
    if not seconds:
        return frame
    reading.note("Read the durations in {} as seconds.", listed(seconds))
    return frame.assign(**seconds)


def _split_names(
    columns: list[str], given: Sequence[str], option: str, may_be_ids: bool
) -> tuple[list[str], list[str]]:
    each = names.separated(columns, given)
    others = [name for name in each if may_be_ids and names.meant_by(columns, name) is None]
    return names.required(columns, [x for x in each if x not in others], option), others


def _of_ids(wide: pd.DataFrame, given: list[str], option: str) -> list[str]:
    """Return the columns of these ids: one each, or one for each measurement."""
    columns = list(wide.columns)
    each = (
        [x for x in columns if x.startswith(f"{name} ") and name not in columns] or [name]
        for name in given
    )
    return names.required(columns, [x for group in each for x in group], option)


def _time_and_ids(
    frame: pd.DataFrame,
    free: pd.DataFrame,
    told: str | None,
    by: list[str],
    may_take_all: bool,
    reading: Reading,
) -> tuple[times.Time, list[str]]:
    """Ids that were not named are a problem. Beside ids, time need not be in order."""
    time, known = times.find(free, told, may_take_all), [frame[name] for name in by]
    options = [time]
    if time.labels is None or (told is None and names.COUNTER.fullmatch(str(time.labels.name))):
        unordered = (
            times.unordered_candidates(free)[:3] if free.shape[1] > 1 or may_take_all else []
        )
        options = [*(times.find(free, name, may_take_all) for name in unordered), time]
    for option in options:
        rest = free.drop(columns=[*option.columns, *option.others])
        rest = rest.select_dtypes("number") if reading.labels and option.labels is None else rest
        unnamed = ids.pooled(rest, option.labels, known)
        repeats = option.labels is not None and not option.labels.is_unique
        if unnamed and (repeats or option is time):
            _complain_of_ids(unnamed, by, reading)
            return option, by if reading.response else by + unnamed
        if by and (repeats or names.TIME.fullmatch("".join(option.columns))):
            return option, by
    return time, by


def _complain_of_ids(unnamed: list[str], by: list[str], reading: Reading) -> None:
    every = unnamed if reading.response else by + unnamed
    advice = Option("ignore" if reading.response else "by", every[0] if len(every) == 1 else every)
    message = "The rows belong to several series, told apart by {}. Add {} "
    message += (
        "to pool them."
        if reading.response
        else "to give each its own column, or pool them with {ignore}."
    )
    reading.complain(message, listed(unnamed), advice)


def _require_numbers(
    frame: pd.DataFrame, taken: list[str], chosen: list[str], reading: Reading
) -> None:
    for name in taken + chosen:
        has_labels = not is_numeric_dtype(frame[name]) and _holds_labels(frame[name])
        if not (
            is_numeric_dtype(frame[name]) or (has_labels and reading.labels and name in chosen)
        ):
            raise ValueError(
                f"The column {name!r} does not hold numbers." + (WAY_OUT if has_labels else "")
            )


def _analysable(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    texts = [name for name, dtype in frame.dtypes.items() if not is_numeric_dtype(dtype)]
    labelled = [name for name in texts if _holds_labels(frame[name])]
    left_out = [name for name in texts if not (reading.labels and name in labelled)]
    way_out = WAY_OUT if labelled and not reading.labels else ""
    if len(left_out) == frame.shape[1]:
        raise ValueError("No column of numbers is left to analyse." + way_out)
    if left_out:
        reading.note("Left out the columns that hold no numbers: {}.{}", listed(left_out), way_out)
    return frame.drop(columns=left_out)


def _holds_labels(column: pd.Series) -> bool:
    count = 0 if column.dtype.kind in "Mm" else len(set(map(str, column.unique())))
    return count > 1 and are_few(count, len(column))


def _without_marks_of_gaps(column: pd.Series) -> pd.Series:
    """Words such as "none" can be labels."""
    return column.astype(object).mask(
        column.astype(str).str.lower().isin(["", "na", "n/a", "#n/a"])
    )


def _without_unlabelled_total(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    numeric = frame.select_dtypes("number", "timedelta")
    if numeric.size > LARGE and not np.isclose(numeric.iloc[-1, 0], numeric.iloc[:-1, 0].sum()):
        return frame
    values = numeric.to_numpy(float)
    if len(values) < 4 or values.shape[1] == 0 or not np.isfinite(values).all():
        return frame
    is_sum = np.isclose(values[-1], values[:-1].sum(axis=0), rtol=1e-6, atol=0)
    # A short or sparse column of whole numbers can end in its own sum by chance.
    stands_out = abs(values[-1]) > 3 * abs(values[:-1]).max(axis=0)
    if is_sum.all() and (stands_out.any() or (values[-1] % 1 != 0).any()):
        if reading.transpose:
            reading.note("Skipped the last column, which is the sum of the others.")
        else:
            reading.account.skip_rows([len(frame) - 1], account.SUMMARY)
        return frame.iloc[:-1]
    return frame
