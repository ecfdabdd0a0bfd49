"""`jaxcpd watch`: alarms on rows of CSV as they come."""

import json
import os
import tempfile
import warnings
from collections import Counter
from dataclasses import fields
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcpd.cli.cache import cached
from jaxcpd.cli.lines import Parser, Row, as_they_come, note
from jaxcpd.files import Reading, columns, read_series
from jaxcpd.inference.assumptions import AssumptionWarning
from jaxcpd.inputs.table import as_table
from jaxcpd.monitoring.alarm import Alarm
from jaxcpd.monitoring.monitor import Monitor
from jaxcpd.monitoring.storage import Source
from jaxcpd.monitoring.times import checksums_of


def watch(given: dict[str, Any]) -> None:
    """Print the alarms on standard input. A line that is not taken is named."""
    reading = Reading(**{x.name: given[x.name] for x in fields(Reading) if x.name in given})
    state: Path | None = given.get("state")
    with cached(None, given.get("no_cache", False)):
        monitor, names = _started(given, reading, state)
        last = monitor.last_time
        parser = Parser(names, reading, None if last is None else last.tz is not None)
        seen = Seen(monitor)
        for lines in as_they_come():
            for _, rows in groupby(parser.rows(lines), lambda row: row.time is None):
                for alarm in _alarms(monitor, seen.new_among(list(rows))):
                    print(json.dumps(_as_json(alarm)) if given.get("json") else alarm, flush=True)
            _save(monitor, state)


class Seen:
    """Knows the rows that the monitor has had, which a stream may repeat after a restart."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.last_time = monitor, monitor.last_time
        self.checksums = Counter(monitor._times.checksums)  # of the rows with that date

    def new_among(self, rows: list[Row]) -> list[Row]:
        if rows[0].time is None:
            return rows
        is_new = np.array([not self._is_repeat(row) for row in rows])
        if is_new.any():
            dates = _dates(rows)[is_new]
            is_new[is_new] = self.monitor._times.takes(dates, self.monitor.rows)
        skipped = np.array([row.line for row in rows])[~is_new]
        for lines in np.split(skipped, np.flatnonzero(np.diff(skipped) > 1) + 1):
            if len(lines):
                which = f"lines {lines[0]} to {lines[-1]}" if len(lines) > 1 else f"line {lines[0]}"
                note(f"Skipped {which}: already seen, or dated before a row that was.")
        return [row for row, is_taken in zip(rows, is_new, strict=True) if is_taken]

    def _is_repeat(self, row: Row) -> bool:
        if row.time != self.last_time:
            return False
        (checksum,) = checksums_of(np.array([row.values[: self.monitor.baseline.columns]]))
        self.checksums[checksum] -= 1
        return self.checksums[checksum] >= 0


def _dates(rows: list[Row]) -> pd.DatetimeIndex:
    times: list[Any] = [row.time for row in rows]
    return pd.DatetimeIndex([x.tz_convert(times[0].tz) if x.tz else x for x in times])


def _alarms(monitor: Monitor, rows: list[Row]) -> list[Alarm]:
    """Any weight is the last value of its row."""
    if not rows:
        return []
    values, p = np.array([row.values for row in rows]), monitor.baseline.columns
    frame = pd.DataFrame(
        values[:, :p], None if rows[0].time is None else _dates(rows), monitor.column_names
    )
    with warnings.catch_warnings(
        record=True, action="always", category=AssumptionWarning
    ) as caught:
        alarms = monitor.update(frame, weights=values[:, p:] if values.shape[1] > p else None)
    for warning in caught:
        note(str(warning.message))
    return alarms


def _started(
    given: dict[str, Any], reading: Reading, state: Path | None
) -> tuple[Monitor, tuple[str, ...]]:
    """Return the monitor, and the names of the fields that it reads."""
    if given["reference"] == "-":
        raise ValueError("The stream comes on standard input, so REFERENCE must be a file.")
    if state and not state.parent.is_dir():
        raise ValueError(f"--state names the folder {state.parent}, which does not exist.")
    series = read_series(given["reference"], reading)
    reference = columns.frame_of(series.X) if isinstance(series.X, np.ndarray) else series.X
    weights = series.per_row.get("weights")
    names = *reference.columns, *([] if weights is None else [str(weights.name)])
    if state and state.exists():
        return _resumed(state, reference, given), names
    options = {name: given[name] for name in ("run_length", "direction", "seed") if name in given}
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        monitor = Monitor(reference, weights=weights, **options)
    for text in (*series.notes, *monitor.notes):
        note(text)
    _save(monitor, state)
    return monitor, names


def _resumed(state: Path, reference: pd.DataFrame, given: dict[str, Any]) -> Monitor:
    """The reference may have grown since, as a live file does."""
    try:
        monitor = Monitor.from_json(state.read_bytes())
    except ValueError as error:
        raise ValueError(f"{state} cannot be resumed. {error}") from None
    source, values = monitor._source, as_table(reference, gaps=True, centres=False).values
    differs = {
        "other columns": tuple(reference.columns) != monitor.column_names,
        f"another reference than {given['reference']}": source
        and source != Source.of(values[: source.rows], source.seed),
        "another --run-length": given.get("run_length", monitor.run_length) != monitor.run_length,
        "another --direction": given.get("direction", monitor.direction) != monitor.direction,
        "another --seed": source and given.get("seed", source.seed) != source.seed,
        "other --weights": ("weights" in given) != len(monitor.baseline.usual_weight),
    }
    if difference := next(filter(differs.get, differs), None):
        raise ValueError(
            f"{state} holds a monitor of {difference}. Name another --state, or remove it."
        )
    note(f"Resumed after {monitor.rows:,} rows.")
    if source is None:
        note(f"An earlier release made {state}, so its reference cannot be checked.")
    return monitor


def _as_json(alarm: Alarm) -> dict[str, Any]:
    times = {name: x and x.isoformat() for name, x in vars(alarm).items() if name.endswith("time")}
    return {name: np.asarray(value).tolist() for name, value in (vars(alarm) | times).items()}


def _save(monitor: Monitor, path: Path | None) -> None:
    """Write beside the file and then replace it, so that a kill leaves the old state or the new."""
    if path is None:
        return
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "w") as file:
            file.write(monitor.to_json())
            file.flush()
            os.fsync(descriptor)
        os.replace(temporary, path)
    except BaseException:
        Path(temporary).unlink(missing_ok=True)  # once it is closed, which Windows needs
        raise
