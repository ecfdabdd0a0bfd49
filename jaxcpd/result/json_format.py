"""The stored form of results and calibrations.

An array is a JSON list. Whatever a list cannot tell is an object with a `$` key: the type of an
empty array, infinities (which strict JSON lacks), and sequences of other things.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from jaxcpd.result.details import Details
from jaxcpd.result.findings import Findings
from jaxcpd.result.subjects import Subject

RESULT_VERSION = 4
# Versions 1 and 2 stored no subject, but only the model's name.
EARLIER_MODELS = {
    Subject.QUANTILE: ["Quantile"],
    Subject.SLOPE: ["Trend"],
    Subject.COVARIANCE: ["Variance", "MeanVariance"],
    Subject.CORRELATION: ["Graphical"],
    Subject.DISTRIBUTION: ["Kernel", "Distribution"],
    Subject.SHAPE: ["Shape"],
    Subject.RATE: ["Poisson"],
    Subject.PROBABILITY: ["Binomial"],
    Subject.DYNAMICS: ["AR", "VAR", "ARMA", "ARIMA"],
    Subject.VOLATILITY: ["GARCH"],
    Subject.LOSS: ["Custom", "SegmentCost"],
}

Stored = TypeVar("Stored")
Found = TypeVar("Found", bound=Findings)


def write(kind: str, version: int, content: dict[str, Any]) -> str:
    """Wrap JSON-ready `content` with its format's name and version."""
    return json.dumps({"format": f"jaxcpd.{kind}", "version": version, **content}, allow_nan=False)


def read(
    kind: str, version: int, text: str | bytes, build: Callable[[dict[str, Any]], Stored]
) -> Stored:
    """Check the format's name and version, and hand the rest to `build`."""
    try:
        content = json.loads(text)
    except (TypeError, ValueError) as error:
        raise ValueError(f"from_json needs the text that to_json gave: {error}.") from None
    if not isinstance(content, dict) or content.pop("format", None) != f"jaxcpd.{kind}":
        raise ValueError(f'This JSON is not a {kind}: it lacks "format": "jaxcpd.{kind}".')
    if (stored_version := content.pop("version", None)) not in range(1, version + 1):
        raise ValueError(
            f"This {kind} has format version {stored_version!r}, and this jaxcpd reads up to "
            f"{version}. Upgrade jaxcpd."
        )
    try:
        return build(content)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"This {kind} is damaged or incomplete: {error!r}.") from None


def write_result(result: Findings) -> str:
    details = {"type": type(result.details).__name__, **encode(vars(result.details))}
    content = {
        "method": result.method,
        "shape": result.shape,
        "change_points": result.change_points.tolist(),
        **write_times(result.times),
        "scores": encode(result.scores) if len(result.scores) else [],
        "p_value": result.p_value,
        "p_values": encode(result.p_values),
        "column_gains": encode(result.column_gains),
        "outliers": result.outliers.tolist(),
        "columns": [changed.tolist() for changed in result.columns],
        "column_names": result.column_names,
        "params": [encode(params) for params in result.params],
        "costs": encode(result.costs),
        "settings": dict(result.settings),
        "approximations": result.approximations,
        "notes": result.notes,
        "details": details,
    }
    return write("result", RESULT_VERSION, content)


def read_result(result_type: type[Found], text: str | bytes) -> Found:
    def build(content: dict[str, Any]) -> Found:
        # The first two came with version 2, and the others with version 4.
        later: dict[str, Any] = {
            "p_values": None,
            "outliers": [],
            "column_gains": None,
            "p_value": None,
        }
        content = {**later, **content}
        details_types = {kind.__name__: kind for kind in Details.__subclasses__()}
        details_type = details_types[content["details"].pop("type")]
        stored = {f.name: content[f.name] for f in fields(result_type) if f.compare}
        stored |= {
            "change_points": np.array(content["change_points"], np.int64),
            "times": read_times(content["times"], content["time_type"]),
            "scores": decode(content["scores"]),
            "columns": [np.array(changed, np.int64) for changed in content["columns"]],
            "params": [decode(params) for params in content["params"]],
            "p_values": decode(content["p_values"]),
            "column_gains": decode(content["column_gains"]),
            "settings": _with_subject(content["settings"], content["params"][0]),
            "outliers": np.array(content["outliers"], np.int64),
            "costs": decode(content["costs"]),
            "details": details_type(**decode(content["details"])),
        }
        _require_consistent(stored)
        return result_type(**stored)

    return read("result", RESULT_VERSION, text, build)


def _with_subject(settings: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    name = str(settings.get("model")).partition("(")[0]
    subjects = [subject for subject, models in EARLIER_MODELS.items() if name in models]
    subjects += [Subject.COEFFICIENT] * ("coefficients" in params)
    return {"subject": subjects[0].value, **settings} if subjects else settings


def _require_consistent(stored: dict[str, Any]) -> None:
    (n, p), points = stored["shape"], stored["change_points"]
    if (np.diff([0, *points, n]) <= 0).any():
        raise ValueError(f"change points must rise from 1 to {n - 1}; got {points.tolist()}")
    each = [len(stored[name]) for name in ("times", "scores", "columns")]
    if {*each, len(stored["params"]) - 1, len(stored["costs"]) - 1} != {len(points)}:
        raise ValueError("its fields count different numbers of changes")
    if (gains := stored["column_gains"]) is not None and np.shape(gains) != (len(points), p):
        raise ValueError("its columns' gains are not one for each change and column")
    if any(((changed < 0) | (changed >= p)).any() for changed in stored["columns"]):
        raise ValueError(f"a change names a column outside the {p} that there are")


def encode(value: Any) -> Any:
    """Turn nested arrays, mappings and sequences into what JSON holds."""
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$pairs": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return {"$items": [encode(item) for item in value]}
    if isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        if array.size == 0:
            return {"$empty": array.shape, "dtype": array.dtype.name}
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            return {"$floats": array.astype(np.float64).astype(str).tolist()}
        return array.tolist()
    return value


def decode(value: Any) -> Any:
    """Undo `encode`."""
    match value:
        case list():
            return np.array(value)
        case {"$items": items}:
            return tuple(map(decode, items))
        case {"$pairs": pairs}:
            return {decode(key): decode(item) for key, item in pairs}
        case {"$empty": shape, "dtype": dtype}:
            return np.empty(shape, dtype)
        case {"$floats": texts}:
            return np.array(texts).astype(np.float64)[()]
        case dict():
            return {key: decode(item) for key, item in value.items()}
    return value


def write_times(times: Any) -> dict[str, Any]:
    if isinstance(times, np.ndarray):
        return {"times": times.tolist(), "time_type": None}
    times = times.to_flat_index()
    dtype = str(times.dtype)
    if times.dtype.kind in "iuf" and np.isfinite(times.to_numpy(float, na_value=np.nan)).all():
        return {"times": times.tolist(), "time_type": dtype}
    restorable = dtype.startswith(("datetime64", "timedelta64", "period"))
    return {"times": [str(time) for time in times], "time_type": dtype if restorable else "text"}


def read_times(times: list[Any], time_type: str | None) -> Any:
    if time_type is None:
        return np.array(times, np.int64)
    import pandas as pd

    if time_type.startswith("datetime64"):
        unit, _, zone = time_type[len("datetime64[") : -1].partition(", ")
        dates = pd.to_datetime(times, utc=bool(zone), format="ISO8601").as_unit(unit)
        try:
            return dates.tz_convert(zone) if zone else dates
        except (KeyError, ValueError):  # a zone without a portable name: the instants still hold
            return dates
    return pd.Index(times, dtype=None if time_type == "text" else time_type)
