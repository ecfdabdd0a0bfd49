"""What a monitor remembers of its rows' labels, and its stored form."""

import base64
import zlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Table
from jaxcpd.result import json_format
from jaxcpd.traced import streams
from jaxcpd.traced.innovations import Baseline

if TYPE_CHECKING:
    import pandas as pd

MONITOR_VERSION = 1
JITTER = 0.2  # of a step


@dataclass(frozen=True)
class Times:
    """The labels of the rows that an alarm may yet name. The reference's last row is row -1."""

    rows: np.ndarray
    labels: "pd.Index | None"
    step: float | None  # in seconds, if the dates turn the seasons; otherwise the rows do

    @staticmethod
    def after(table: Table, clock: Clock) -> "Times":
        if table.index is None or clock.unit != "day":
            return Times(np.empty(0, np.int64), None, None)
        days = clock.time[-1] / clock.position[-1]
        is_even = abs(clock.time / days - clock.position).max() < JITTER
        return Times(
            np.array([-1]), _as_dates(table.index[-1:]), 86_400 * days if is_even else None
        )

    @property
    def last(self) -> Any:
        return None if self.labels is None else self.labels[-1]

    def with_rows(self, index: "pd.Index | None", first: int, count: int) -> tuple[Floats, "Times"]:
        """Return the steps from each row's predecessor to it, and the times with these rows."""
        index, rows = _as_dates(index), first + np.arange(count)
        if index is None or index.dtype.kind not in "Mm":
            return np.ones(count), self
        if self.labels is None:
            return np.ones(count), Times(rows, index, None)
        if index.hasnans or (getattr(index, "tz", None) is None) != (
            getattr(self.labels, "tz", None) is None
        ):
            raise ValueError("rows has a missing date, or a time zone where the earlier had none.")
        zone = getattr(self.labels, "tz", None)
        labels = self.labels.append(index.tz_convert(zone) if zone else index)
        seconds = np.asarray((labels[-count:] - labels[-count - 1 : -1]).total_seconds())
        if (seconds < 0).any():
            back = int((seconds < 0).argmax())
            raise ValueError(
                f"rows goes back in time, from {labels[back - count - 1]} to {index[back]}."
            )
        steps = np.ones(count) if self.step is None else seconds / self.step
        if self.step is not None:
            steps[0] -= first - 1 - self.rows[-1]  # rows without dates have turned the seasons too
        return steps, replace(self, rows=np.append(self.rows, rows), labels=labels)

    def at(self, row: int) -> Any:
        places = np.flatnonzero(self.rows == row)
        return self.labels[places[0]] if self.labels is not None and len(places) else None

    def only_at(self, state: streams.State) -> "Times":
        if self.labels is None:
            return self
        is_needed = np.isin(self.rows, [*np.asarray(state.grid.earlier_rows), self.rows[-1]])
        return replace(self, rows=self.rows[is_needed], labels=self.labels[is_needed])


def write(
    run_length: float,
    notes: tuple[str, ...],
    names: tuple[str, ...] | None,
    times: Times,
    state: streams.State,
) -> str:
    labels = None if times.labels is None else json_format.write_times(times.labels)
    parts = {name: getattr(state, name)._asdict() for name in ("baseline", "noise", "grid")}
    content = {
        "run_length": run_length,
        "notes": notes,
        "column_names": names,
        "rows": int(state.row),
    }
    content |= {"step": times.step, "labelled_rows": times.rows.tolist(), "labels": labels}
    return json_format.write("monitor", MONITOR_VERSION, content | jax.tree.map(_packed, parts))


def read(text: str | bytes) -> tuple[Any, ...]:
    """Return the arguments of `write`."""

    def build(content: dict[str, Any]) -> tuple[Any, ...]:
        kinds = {"baseline": Baseline, "noise": streams.Noise, "grid": streams.Grid}
        parts = {
            name: kind(**{key: _unpacked(**x) for key, x in content[name].items()})
            for name, kind in kinds.items()
        }
        state = streams.State(row=np.int32(content["rows"]), **parts)  # type: ignore[arg-type]
        if jax.tree.map(np.shape, jax.eval_shape(streams.init, state.baseline)) != jax.tree.map(
            np.shape, state
        ):
            raise ValueError("its arrays do not fit each other")
        labels = content["labels"] and json_format.read_times(**content["labels"])
        times = Times(np.array(content["labelled_rows"], np.int64), labels, content["step"])
        names = content["column_names"] and tuple(content["column_names"])
        return content["run_length"], tuple(content["notes"]), names, times, jax.device_put(state)

    return json_format.read("monitor", MONITOR_VERSION, text, build)


def _as_dates(index: Any) -> "pd.Index | None":
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index


def _packed(array: Any) -> dict[str, Any]:
    """Base 64 keeps every bit, and is many times as fast as decimals."""
    values = np.asarray(array)
    values = values.astype(values.dtype.newbyteorder("<"))
    data = values.tobytes()
    return {
        "dtype": values.dtype.str,
        "shape": values.shape,
        "crc32": zlib.crc32(data),
        "base64": base64.b64encode(data).decode(),
    }


def _unpacked(dtype: str, shape: list[int], crc32: int, **text: str) -> np.ndarray:
    data = base64.b64decode(text["base64"], validate=True)
    if zlib.crc32(data) != crc32:
        raise ValueError("an array fails its checksum")
    return np.frombuffer(data, dtype).reshape(shape)
