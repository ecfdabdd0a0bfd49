"""A monitor's stored form."""

import base64
import hashlib
import zlib
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.monitoring import migration
from jaxcpd.monitoring.times import Times
from jaxcpd.result import json_format
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.state import State
from jaxcpd.traced.streams.step import init

MONITOR_VERSION = 2


class Source(NamedTuple):
    """Enough of what a monitor learnt from to tell it from another."""

    rows: int
    digest: str
    seed: int

    @staticmethod
    def of(values: Floats, seed: int) -> "Source":
        plain = np.where(np.isnan(values), np.inf, values).astype("<f8", order="C")
        return Source(len(values), hashlib.sha256(plain.tobytes()).hexdigest(), seed)


class Stored(NamedTuple):
    run_length: float
    notes: tuple[str, ...]
    column_names: tuple[str, ...] | None
    source: Source | None  # version 1 has none
    times: Times
    state: State


def write(stored: Stored) -> str:
    times = stored.times
    content = {
        "run_length": stored.run_length,
        "notes": stored.notes,
        "column_names": stored.column_names,
        "source": stored.source and stored.source._asdict(),
        "rows": int(stored.state.row),
        "step": times.step,
        "labelled_rows": times.rows.tolist(),
        "labels": None if times.labels is None else json_format.write_times(times.labels),
        "checksums": times.checksums,
        "state": _packed(stored.state),
    }
    return json_format.write("monitor", MONITOR_VERSION, content)


def read(text: str | bytes) -> Stored:
    def build(content: dict[str, Any]) -> Stored:
        notes = tuple(content["notes"])
        if "state" in content:
            arrays = _unpacked(content["state"])
            state = _like(jax.eval_shape(init, Baseline(**arrays["baseline"])), arrays)
        else:
            arrays = {name: _unpacked(content[name]) for name in ("baseline", "noise", "grid")}
            state = migration.from_version_1(content["rows"], **arrays)
            notes += (migration.NOTE,)
        labels = content["labels"] and json_format.read_times(**content["labels"])
        rows, checksums = np.array(content["labelled_rows"], np.int64), content.get("checksums", ())
        times = Times(rows, labels, content["step"], tuple(checksums))
        names = content["column_names"] and tuple(content["column_names"])
        source = Source(**content["source"]) if content.get("source") else None
        return Stored(content["run_length"], notes, names, source, times, jax.device_put(state))

    return json_format.read("monitor", MONITOR_VERSION, text, build)


def _like(template: Any, arrays: Any) -> Any:
    """Put nested dicts of arrays into the template's named tuples."""
    if hasattr(template, "_asdict"):
        parts = template._asdict()
        return template._make(_like(part, arrays[name]) for name, part in parts.items())
    if (arrays.shape, arrays.dtype) != (template.shape, template.dtype):
        raise ValueError("its arrays do not fit each other")
    return arrays


def _packed(value: Any) -> dict[str, Any]:
    """Base 64 keeps every bit, and is many times as fast as decimals."""
    if hasattr(value, "_asdict"):
        return {name: _packed(part) for name, part in value._asdict().items()}
    values = np.asarray(value)
    values = values.astype(values.dtype.newbyteorder("<"))
    data = values.tobytes()
    return {
        "dtype": values.dtype.str,
        "shape": values.shape,
        "crc32": zlib.crc32(data),
        "base64": base64.b64encode(data).decode(),
    }


def _unpacked(content: dict[str, Any]) -> Any:
    if "base64" not in content:
        return {name: _unpacked(part) for name, part in content.items()}
    data = base64.b64decode(content["base64"], validate=True)
    if zlib.crc32(data) != content["crc32"]:
        raise ValueError("an array fails its checksum")
    return np.frombuffer(data, content["dtype"]).reshape(content["shape"])
