"""The table in a JSON or JSON Lines file."""

import json
import re
from typing import Any

import pandas as pd

from jaxcpd.files.dates import is_date

JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*[-\d\[{"\]n]|\{\s*")')


def frame_of(data: bytes) -> pd.DataFrame | None:
    """Return None for text that only starts as JSON does."""
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        try:
            content = [json.loads(line) for line in data.splitlines() if line.strip()]
        except (ValueError, RecursionError) as error:
            if not re.match(rb"\W*\{", data):  # a header such as [1] or ["a"] can start a CSV
                return None
            raise ValueError(f"The file is neither JSON nor JSON Lines: {error}.") from None
    try:
        return _tabulated(content)
    except (TypeError, ValueError, KeyError) as error:
        raise ValueError(f"The JSON holds no table, such as a list of records: {error}.") from None


def _tabulated(content: Any) -> pd.DataFrame:
    if isinstance(content, list):
        if not (content and isinstance(content[0], dict)):
            return pd.DataFrame(content)
        if content[0].keys() >= {"metric", "values"}:
            return _of_range_query(content)
        is_wrapper = len(content) == 1 and _holds_a_table(content[0])
        return _tabulated(content[0]) if is_wrapper else pd.json_normalize(content)
    if content.keys() >= {"columns", "data"}:
        return pd.DataFrame(content["data"], content.get("index"), content["columns"])
    if content.get("status") == "error":
        raise ValueError(f"it reports the error {content.get('error')!r:.200}")
    if "resultType" in content and not (content["resultType"] == "matrix" and content["result"]):
        raise ValueError("the query gave no series over time. Ask Prometheus's query_range")
    lists = {key: x for key, x in content.items() if isinstance(x, list | dict)}
    records = [x for x in lists.values() if isinstance(x, list) and x and isinstance(x[0], dict)]
    wrapped = [x for x in lists.values() if isinstance(x, dict) and _holds_a_table(x)]
    if len(inner := records or wrapped) == 1:
        is_by_time = not records and is_date(next(iter(inner[0])))
        return pd.DataFrame.from_dict(inner[0], "index") if is_by_time else _tabulated(inner[0])
    if lists and all(isinstance(x, list) and _are_pairs(x) for x in lists.values()):
        return pd.DataFrame({name: dict(pairs) for name, pairs in lists.items()}).rename_axis(
            "time"
        )
    return pd.DataFrame(lists or [content])


def _holds_a_table(content: dict[str, Any]) -> bool:
    """Tell whether an object has lists in it, or a record under each date."""
    each = content.items()
    return any(isinstance(x, list) or (isinstance(x, dict) and is_date(key)) for key, x in each)


def _are_pairs(values: list[Any]) -> bool:
    """Tell whether each value is a time, of its own, and a reading."""
    is_paired = bool(values) and all(isinstance(x, list) and len(x) == 2 for x in values)
    return is_paired and len(dict(values)) == len(values)


def _of_range_query(result: list[dict[str, Any]]) -> pd.DataFrame:
    """Give each series of Prometheus a column, named by the labels that tell them apart."""
    labels = pd.DataFrame([series["metric"] for series in result]).fillna("")
    telling = labels.loc[:, labels.nunique() > 1]
    if telling.empty:
        telling = labels.reindex(columns=["__name__"], fill_value="value")
    names = [" ".join(filter(None, map(str, row))) for row in telling.to_numpy()]
    columns = [pd.Series(dict(series["values"]), dtype=object).astype(float) for series in result]
    frame = pd.concat(columns, axis=1).sort_index().set_axis(names, axis=1)
    times = pd.to_datetime((frame.index.to_numpy(float) * 1e3).round(), unit="ms")
    return frame.set_axis(times.as_unit("us").rename("time"))
