"""pandas, polars and Arrow objects, taken apart into numbers, column names and row labels."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from jaxcpd.inputs.integers import EXACT, Origins, origin_of
from jaxcpd.inputs.table import ISO_DATE, Cells


def unpack_frame(data: Any, centres: bool = True) -> Cells:
    """A lone column of dates labels the rows."""
    if (
        isinstance(data, pd.Series)
        and data.dtype == np.float64
        and not _is_foreign(data.index.dtype)
    ):
        # Making a frame of it would take longer than a short series' whole search.
        name = None if data.name in (None, 0) else (str(data.name),)
        return Cells(data.to_numpy()[:, None], name, _labels(data.index), set())
    frame = _with_iso_dates(as_pandas(data))
    dated = [i for i, dtype in enumerate(frame.dtypes) if _is_time(dtype)]
    if len(dated) == 1 and frame.shape[1] > 1:
        others = [i for i in range(frame.shape[1]) if i not in dated]
        frame = frame.iloc[:, others].set_axis(pd.Index(frame.iloc[:, dated[0]]))
    frame, origins = _centred(frame) if centres else (frame, ())
    if all(types.is_numeric_dtype(t) and t.kind != "c" for t in set(frame.dtypes)):
        plain = frame.shape[1] == 1 and isinstance(frame.dtypes.iloc[0], np.dtype)
        values = frame.to_numpy() if plain else frame.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = frame.astype(object).where(frame.notna(), None).to_numpy(dtype=object)
    names = None if _is_plain_count(frame.columns) else tuple(map(str, frame.columns))
    declared = {j for j, t in enumerate(frame.dtypes) if isinstance(t, pd.CategoricalDtype)}
    return Cells(values, names, _labels(frame.index), declared, origins)


def as_pandas(data: Any) -> pd.DataFrame:
    """Return a pandas frame whose times are of NumPy's types."""
    if type(data).__module__.startswith("pyarrow"):
        data = data.to_pandas(date_as_object=False)
    is_pandas = isinstance(data, pd.DataFrame | pd.Series)  # where a column may be called collect
    if not is_pandas and hasattr(data, "collect"):  # a lazy polars frame
        data = data.collect()
    if not hasattr(data, "columns"):
        data = data.to_frame() if hasattr(data, "to_frame") else pd.Series(data).to_frame()
    if isinstance(data, pd.DataFrame):
        return _with_native_times(data)
    # Column by column, because polars' own to_pandas needs pyarrow.
    return pd.DataFrame({column.name: _from_polars(column) for column in data})


def _centred(frame: pd.DataFrame) -> tuple[pd.DataFrame, Origins]:
    """Centre columns of huge integers, before they share an array of floats with the others."""
    wide = {dtype for dtype in set(frame.dtypes) if dtype.kind in "iu" and dtype.itemsize == 8}
    if not wide or len(frame) == 0:
        return frame, ()
    places = np.flatnonzero([dtype in wide for dtype in frame.dtypes])
    firsts = frame.iloc[:1, places].to_numpy(float, na_value=np.inf)[0]
    origins = []
    for j in places[abs(firsts) >= EXACT]:
        column = frame.iloc[:, j]
        if origin := origin_of(column.dropna().to_numpy(f"{column.dtype.kind}8")):
            frame = frame.copy(deep=False)
            frame.isetitem(j, column - origin)
            origins.append((int(j), origin))
    return frame, tuple(origins)


def _with_native_times(frame: pd.DataFrame) -> pd.DataFrame:
    if _is_foreign(frame.index.dtype):
        frame = frame.set_axis(pd.Index(_native(frame.index), name=frame.index.name))
    foreign = set(filter(_is_foreign, set(frame.dtypes)))
    for j, dtype in enumerate(frame.dtypes if foreign else ()):
        if dtype in foreign:
            frame = frame.copy(deep=False)
            frame.isetitem(j, _native(frame.iloc[:, j]))
    return frame


def _is_foreign(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and dtype.kind in "Mm"


def _native(times: pd.Index | pd.Series) -> Any:
    import pyarrow

    return pyarrow.array(times.array).to_pandas(date_as_object=False).array


def _with_iso_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """Parse the columns that hold dates as ISO text, or as Python's objects."""
    for j, dtype in enumerate(frame.dtypes if frame.shape[1] > 1 and len(frame) else ()):
        if dtype.kind in "OUT" and ISO_DATE.match(str(frame.iat[0, j])):
            text = frame.iloc[:, j].astype(str)
            zoned = bool(re.search(r":\d\d(\.\d+)?(Z|[+-][\d:]+)$", text.iloc[0]))
            days = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=zoned)
            if not (days.isna().any() or _is_time(dtype)):
                frame = frame.copy(deep=False)
                frame.isetitem(j, days)
    return frame


def _from_polars(column: Any) -> Any:
    zone = getattr(column.dtype, "time_zone", None)
    values = column.to_numpy()
    return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone) if zone else values


def _is_time(dtype: Any) -> bool:
    return isinstance(dtype, pd.PeriodDtype) or dtype.kind == "M"


def _labels(index: pd.Index) -> pd.Index | None:
    return None if _is_plain_count(index) else index


def _is_plain_count(labels: pd.Index) -> bool:
    return labels.dtype.kind == "i" and labels.equals(pd.RangeIndex(len(labels)))
