"""Long tables, with a row for each id and time. Each id is a series, and none are pooled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcpd.arrays import Ints
from jaxcpd.files import names
from jaxcpd.files.order import is_whole
from jaxcpd.files.request import Reading
from jaxcpd.runtime import memory

MOST_CANDIDATES = 12


def pooled(frame: pd.DataFrame, time: pd.Series | None, known: Sequence[pd.Series]) -> list[str]:
    """Return the columns of `frame` that tell several series apart, beside the `known` ids."""
    texts = (name for name, dtype in frame.dtypes.items() if dtype.kind not in "iufbMm")
    whole = (
        x
        for x in frame.columns[:4]
        if frame[x].dtype.kind in "iuf"
        and is_whole(frame[x].iloc[:50].to_numpy(float, na_value=np.nan))
    )
    hopeful = list(dict.fromkeys([*texts, *filter(names.is_of_labels, frame.columns), *whole]))
    # Keys stand before values. Further right, numbers under a bare "id" may be anything.
    measured = {x for x in frame.columns[4:] if x.lower() == "id" and is_numeric_dtype(frame[x])}
    hopeful = [x for x in hopeful if x not in measured]
    if not hopeful:
        return []
    stamps = np.arange(len(frame)) if time is None else _codes(time)
    key, id_columns = _codes(stamps, *known) if known else stamps, []
    if key.max() + 1 == len(frame):  # no times repeat, so only a name can tell of ids in numbers
        hopeful = [x for x in hopeful if names.is_of_labels(x) or not is_numeric_dtype(frame[x])]
    codes = {x: _codes(frame[x]) for x in hopeful[:MOST_CANDIDATES]}
    codes = {
        name: column_codes
        for name, column_codes in codes.items()
        if 1 < column_codes.max() + 1 <= len(frame) / 2
    }
    while sharing := [name for name in codes if _share_stamps(frame[name], codes[name], key)]:
        id_columns.append(max(sharing, key=lambda name: _codes(key, codes[name]).max()))
        key = _codes(key, codes[id_columns[-1]])
    if id_columns or known:
        return id_columns
    return [name for name in codes if _take_turns(frame[name], codes[name], time)][:1]


def widened(
    frame: pd.DataFrame, ids: Sequence[pd.Series], has_time: bool, reading: Reading
) -> pd.DataFrame:
    """Give each id its own columns. Without a time, each id's rows count from 0."""
    texts = [
        x.map("{:.15g}".format if is_numeric_dtype(x) else str).replace(["", "nan"], "(blank)")
        for x in ids
    ]
    labels = pd.Index(texts[0].str.cat(texts[1:], sep=" ") if texts[1:] else texts[0], object)
    time = frame.index if has_time else pd.Index(frame.groupby(labels).cumcount())
    turn = frame.groupby([time, labels], dropna=False).cumcount().to_numpy()
    if turn.any():
        reading.note("Times repeat within an id. Those rows were taken in the file's order.")
    stamp, (owner, owners) = _codes(time, turn), pd.factorize(labels)
    shape = stamp.max() + 1, len(owners), frame.shape[1]
    memory.chosen_budget().require(
        32 * np.prod(shape, dtype=float), "A column for each id", "Round the times"
    )
    cells = np.full(shape, np.nan, float if all(map(is_numeric_dtype, frame.dtypes)) else object)
    cells[stamp, owner] = frame.to_numpy(cells.dtype, na_value=np.nan)
    joined = [x if shape[2] == 1 else f"{x} {column}" for x in owners for column in frame]
    index = time[np.unique(stamp, return_index=True)[1]]
    wide = pd.DataFrame(cells.reshape(shape[0], -1), index, joined).infer_objects()
    return wide.sort_index(kind="stable") if index.dtype.kind in "iufMm" else wide


def _codes(*columns: pd.Series | pd.Index | Ints) -> Ints:
    """Number the distinct rows, in the order in which they first come."""
    codes = pd.factorize(columns[0], use_na_sentinel=False)[0]
    for column in columns[1:]:
        codes = pd.factorize(codes * len(codes) + _codes(column))[0]
    return codes


def _share_stamps(column: pd.Series, ids: Ints, stamps: Ints) -> bool:
    """Tell whether different ids have rows at the same times."""
    n, before, after = len(ids), stamps.max() + 1, _codes(stamps, ids).max() + 1
    if is_numeric_dtype(column) and not names.is_of_labels(str(column.name)):
        return bool(before < after == n >= 0.9 * before * (ids.max() + 1))  # or it is a count
    explained = after - before
    return bool(explained >= max(3, before / 20) and 2 * explained >= min(before, n - before))


def _take_turns(column: pd.Series, ids: Ints, time: pd.Series | None) -> bool:
    """Tell whether ids with times of their own alternate, or each start the clock again."""
    switches = np.flatnonzero(np.diff(ids))
    if names.SOURCE.fullmatch(str(column.name)) and (time is None or len(switches) > 3 * ids.max()):
        return True
    if (
        time is None
        or time.dtype.kind not in "iufM"
        or len(switches) > ids.max()
        or is_numeric_dtype(column)
    ):
        return False
    spans = time.groupby(ids).agg(["min", "max"]).sort_values("min")
    return bool((spans["min"].iloc[1:].to_numpy() < spans["max"].iloc[:-1].to_numpy()).all())
