"""The lines of a stream of CSV, as rows. Each that gives none is named on standard error."""

import csv
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcpd.cli.arguments import with_flags
from jaxcpd.files import Reading, dates, numbers
from jaxcpd.messages import listed, printable

LONGEST_LINE = 1 << 24


class Row(NamedTuple):
    line: int
    time: pd.Timestamp | None
    values: list[float]


def as_they_come() -> Iterator[list[str]]:
    """Yield the whole lines that have arrived, without waiting for more."""
    rest, follows_return = b"", False
    while piece := sys.stdin.buffer.read1(1 << 18):  # type: ignore[union-attr]
        text = rest + (piece.removeprefix(b"\n") if follows_return else piece)
        follows_return = piece.endswith(b"\r")
        *lines, rest = re.split(rb"\r\n|\r|\n", text)
        if len(rest) > LONGEST_LINE:
            raise ValueError("The stream is not CSV: it has a line of over 16 MB.")
        yield [line.decode("utf-8-sig", errors="replace") for line in lines]
    if rest.strip():
        last = rest.decode(errors="replace")
        note(f"Skipped the last line, {last!r:.60}: it has no line end, so it may be unfinished.")


@dataclass
class Parser:
    """A header names the fields. Without one, they are a date, if any, and then the columns."""

    names: tuple[str, ...]
    reading: Reading
    has_zone: bool | None  # of the dates so far; None before the first
    header: list[str] | None = None
    line: int = 0
    header_line: int = 0
    has_begun: bool = False
    has_dates: bool = False

    def rows(self, lines: list[str]) -> list[Row]:
        rows = []
        for line in lines:
            self.line += 1
            separator = self.reading.separator or next((x for x in "\t;|" if x in line), ",")
            cells = _cells(line, separator)
            is_comment = line.startswith("#") and not any(map(numbers.is_number, cells))
            if not line.strip() or is_comment or self._is_header(cells):
                continue
            try:
                if self.line == self.header_line + 1 and not _has_data(cells) and self.header:
                    raise ValueError("it holds units or codes, below the names.")
                values = self._numbers(cells, separator)
                rows.append(Row(self.line, self._time(cells), values))
                self.has_begun = True
            except ValueError as error:
                note(f"Skipped line {self.line}: {error}")
        return rows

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
            self.header, self.header_line, self.has_begun = named, self.line, True
            return True
        # The rows under a header of other columns would be read as if they were the reference's.
        shares_a_name = not set(named).isdisjoint(self.header or self.names)
        may_open = not self.has_begun and len(cells) >= len(self.names)
        if is_word and not _has_data(cells) and (shares_a_name or may_open):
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
        if self.reading.weights and row[-1] < 0:
            raise ValueError("its weight is below 0.")
        return row

    def _time(self, cells: list[str]) -> pd.Timestamp | None:
        """Return the row's ISO date. Other forms can be ambiguous when they come one at a time."""
        stamp = next((x for x in cells if dates.ISO_DAY.match(x)), None)
        if stamp is None:
            if self.has_dates:
                raise ValueError("it has no date, and the rows before it had.")
            return None
        time = pd.Timestamp(stamp)
        if self.has_zone == (time.tz is None):
            raise ValueError("only some of the dates have a time zone.")
        self.has_dates, self.has_zone = True, time.tz is not None
        return time


def note(text: str) -> None:
    print(f"Note: {printable(with_flags(text))}", file=sys.stderr, flush=True)


def _has_data(cells: list[str]) -> bool:
    return any(dates.is_date(cell) or numbers.is_number(cell) for cell in cells)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error:  # it is then named as a bad line
        return [line]
