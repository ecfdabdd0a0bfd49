"""`jaxcpd watch`: alarms on rows of CSV as they come."""

import csv
import json
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcpd.cli.arguments import with_flags
from jaxcpd.cli.cache import cached
from jaxcpd.files import Reading, columns, dates, numbers, read_series
from jaxcpd.inference.assumptions import AssumptionWarning
from jaxcpd.messages import listed, printable
from jaxcpd.monitoring.alarm import Alarm
from jaxcpd.monitoring.monitor import Monitor

LONGEST_LINE = 1 << 24


def watch(given: dict[str, Any]) -> None:
    """Print the alarms on standard input. A bad line is named and skipped."""
    reading = Reading(**{x.name: given[x.name] for x in fields(Reading) if x.name in given})
    state: Path | None = given.get("state")
    with cached(None, given.get("no_cache", False)):
        monitor = _started(given, reading, state)
        parser = Parser(monitor.column_names or (), reading, monitor.last_time)
        for lines in _as_they_come():
            for alarm in monitor.update(parser.rows(lines)):
                print(json.dumps(_as_json(alarm)) if given.get("json") else alarm, flush=True)
            _save(monitor, state)


def _started(given: dict[str, Any], reading: Reading, state: Path | None) -> Monitor:
    if given["reference"] == "-":
        raise ValueError("The stream comes on standard input, so REFERENCE must be a file.")
    if state and not state.parent.is_dir():
        raise ValueError(f"--state names the folder {state.parent}, which does not exist.")
    series = read_series(given["reference"], reading)
    reference = columns.frame_of(series.X) if isinstance(series.X, np.ndarray) else series.X
    if state and state.exists():
        monitor = Monitor.from_json(state.read_bytes())
        asked = tuple(reference.columns), given.get("run_length", monitor.run_length)
        if asked != (monitor.column_names, monitor.run_length):
            raise ValueError(f"{state} holds a monitor of other columns or another --run-length.")
        _note(f"Resumed after {monitor.rows:,} rows.")
        return monitor
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        monitor = Monitor(reference, **{x: given[x] for x in ("run_length", "seed") if x in given})
    for note in (*series.notes, *monitor.notes):
        _note(note)
    _save(monitor, state)
    return monitor


def _as_they_come() -> Iterator[list[str]]:
    """Yield the lines that have arrived, without waiting for more."""
    rest = b""
    while piece := sys.stdin.buffer.read1(1 << 18):  # type: ignore[union-attr]
        *lines, rest = re.split(rb"\r\n|\r|\n", rest + piece)
        if len(rest) > LONGEST_LINE:
            raise ValueError("The stream is not CSV: it has a line of over 16 MB.")
        yield [line.decode("utf-8-sig", errors="replace") for line in lines]
    yield [rest.decode("utf-8-sig", errors="replace")]


@dataclass
class Parser:
    """A header names the fields. Without one, they are a date, if any, and then the columns."""

    names: tuple[str, ...]
    reading: Reading
    last_time: Any  # rows up to this one have been seen
    header: list[str] | None = None
    line: int = 0
    is_catching_up: bool = True
    has_skipped: bool = False
    has_dates: bool = False

    def rows(self, lines: list[str]) -> pd.DataFrame:
        times: list[Any] = []
        values = []
        for line in lines:
            self.line += 1
            if not line.strip() or line.startswith("#"):
                continue
            separator = self.reading.separator or next((x for x in "\t;|" if x in line), ",")
            cells = _cells(line, separator)
            if self._is_header(cells):
                continue
            try:
                row = self._numbers(cells, separator)
                if self._is_new(time := self._time(cells)):
                    times.append(time)
                    values.append(row)
            except ValueError as error:
                _note(f"Skipped line {self.line}: {error}")
        frame = pd.DataFrame(values, columns=self.names, dtype=float)
        if None in times or not times:
            return frame
        return frame.set_axis(
            pd.DatetimeIndex([x.tz_convert(times[0].tz) if x.tz else x for x in times])
        )

    def _is_header(self, cells: list[str]) -> bool:
        last = cells[-1]
        is_word = not (
            numbers.is_number(last) or numbers.is_missing(last) or last in self.reading.na
        )
        by_folded = {name.casefold(): name for name in self.names}
        named = [
            cell if cell in self.names else by_folded.get(cell.casefold(), cell) for cell in cells
        ]
        if set(self.names) <= set(named) and (is_word or not numbers.is_number(self.names[0])):
            self.header = named
            return True
        has_data = any(dates.is_date(cell) or numbers.is_number(cell) for cell in cells)
        if self.line == 1 and is_word and not has_data:
            given, wanted = listed(cells), listed(self.names)
            raise ValueError(f"The stream has the columns {given}, and the reference {wanted}.")
        return False

    def _numbers(self, cells: list[str], separator: str) -> list[float]:
        if self.header is None:
            numeric_cells = [cell for cell in cells if not dates.is_date(cell)]
        else:
            numeric_cells = [cells[j] for j in map(self.header.index, self.names) if j < len(cells)]
        if len(numeric_cells) != len(self.names) or len(cells) != len(self.header or cells):
            raise ValueError(
                f"it has {len(cells)} fields, for the columns {listed(self.header or self.names)}."
            )
        decimal = self.reading.decimal or (
            "," if separator != "," and any("," in x for x in numeric_cells) else "."
        )
        row = []
        for cell in numeric_cells:
            value = np.nan if cell in self.reading.na else numbers.parse(cell, decimal)
            if value is None or np.isinf(value):
                raise ValueError(f"{cell!r:.40} is no finite number.")
            row.append(value)
        return row

    def _time(self, cells: list[str]) -> pd.Timestamp | None:
        """Return the row's ISO date. Other forms can be ambiguous when they come one at a time."""
        stamp = next((x for x in cells if dates.ISO_DAY.match(x)), None)
        return None if stamp is None else pd.Timestamp(stamp)

    def _is_new(self, time: pd.Timestamp | None) -> bool:
        if time is None and self.has_dates:
            raise ValueError("it has no date, and the rows before it had.")
        self.has_dates = time is not None
        if time is None or self.last_time is None:
            self.last_time, self.is_catching_up = time or self.last_time, False
            return True
        if (time.tz is None) != (self.last_time.tz is None):
            raise ValueError("only some of the dates have a time zone.")
        if self.is_catching_up and time <= self.last_time:
            if not self.has_skipped:
                _note(f"Skipping the rows up to {self.last_time}, which have been seen.")
            self.has_skipped = True
            return False
        if time < self.last_time:
            raise ValueError(f"{time} is before {self.last_time}.")
        self.last_time, self.is_catching_up = time, False
        return True


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error:  # it is then named as a bad line
        return [line]


def _as_json(alarm: Alarm) -> dict[str, Any]:
    times = {name: x and x.isoformat() for name, x in vars(alarm).items() if name.endswith("time")}
    return {name: np.asarray(value).tolist() for name, value in (vars(alarm) | times).items()}


def _save(monitor: Monitor, path: Path | None) -> None:
    """Write beside the file and then replace it, so that a kill leaves the old state or the new."""
    if path is None:
        return
    with tempfile.NamedTemporaryFile(
        "w", dir=path.parent, prefix=f".{path.name}.", delete=False
    ) as file:
        try:
            file.write(monitor.to_json())
            file.flush()
            os.fsync(file.fileno())
        except BaseException:
            os.unlink(file.name)
            raise
    os.replace(file.name, path)


def _note(text: str) -> None:
    print(f"Note: {printable(with_flags(text))}", file=sys.stderr, flush=True)
