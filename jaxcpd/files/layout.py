"""Find the table in a grid: the longest run of lines whose fields agree in number and type.

Its header is the nearest line above it that fits. Whatever lies before, after or beside the table
is left out and noted.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest
from typing import Any

from jaxcpd.files import header, kinds
from jaxcpd.files.cells import Grid
from jaxcpd.files.kinds import NUMERIC, Pattern, kind_of
from jaxcpd.files.request import Reading

TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|gesamt|average|avg|mean|median|min|max|std)\b", re.I
)
RULE = re.compile(r"[-=_+:|]{3,}")
FRACTION = re.compile(r"\d[.,]\d")
LONGEST_MARK = 12  # characters
FEWEST_ROWS = 5  # of another table that is worth a note


@dataclass(frozen=True)
class TextTable:
    names: list[str]  # "" where a column has none
    columns: list[Any]  # of text, unless a faster parser has converted them
    fields: list[int]  # where each column stands in a line
    lines: Sequence[int]  # where each row stands in the file, from 1
    separator: str | None


def find_table(grid: Grid, reading: Reading) -> TextTable:
    told = None if reading.header_line is None else reading.header_line - 1
    filled = [i for i, row in enumerate(grid.rows) if any(row) and i != told and not _is_rule(row)]
    if not filled:
        raise ValueError("The file is empty.")
    signatures = {i: kinds.signature(grid.rows[i]) for i in filled}
    if typical := kinds.typical_signature(signatures.values()):
        body = Lines(grid.rows, signatures, Pattern(typical), reading).table()
        names_at, body = header.find(grid, filled, body, Pattern(typical), reading)
    elif reading.labels and len(filled) > 1:
        names_at, body = header.of_labels(grid, filled, reading)
    else:
        last = grid.rows[filled[-1]][0]
        raise ValueError(f"The file has no rows of numbers; its last line starts {last!r:.40}.")
    if not body:
        raise ValueError("The file has a header but no rows of numbers.")
    columns = list(zip_longest(*(grid.rows[i] for i in body), fillvalue=""))
    names = header.names(grid, names_at, body, len(columns), reading)
    fields = _without_margins(grid, body, names, columns, reading)
    _note_lines_left_out(grid, filled, body, names_at, reading)
    lines = [i + 1 for i in body]
    return TextTable(
        [names[j] for j in fields], [columns[j] for j in fields], fields, lines, grid.separator
    )


@dataclass
class Lines:
    """The lines that hold anything, and how each stands to the table's pattern."""

    rows: list[list[str]]
    signatures: dict[int, str]
    pattern: Pattern
    reading: Reading

    def table(self) -> list[int]:
        """Return the rows of the longest run, or of the first below a header that was named."""
        runs = self._runs()
        chosen = runs[0] if self.reading.header_line else max(runs, key=len)
        if others := [run for run in runs if run is not chosen and len(run) >= FEWEST_ROWS]:
            message = "Another table starts at line {}. {header_line} reads the one below a header."
            self.reading.note(message, others[0][0] + 1)
        while len(chosen) > 1 and self._is_total(chosen[-1]):
            chosen.pop()
        first, last = self._end(chosen[0], -1), self._end(chosen[-1], 1)
        return [i for i in range(first, last + 1) if i in self.signatures and not self._is_aside(i)]

    @cached_property
    def _fitting(self) -> list[int]:
        return [i for i, signature in self.signatures.items() if self.pattern.fits(signature)]

    def _runs(self) -> list[list[int]]:
        runs = [self._fitting[:1]]
        for above, below in pairwise(self._fitting):
            if below > above + 1 and self._is_break(above, below, runs[-1]):
                runs.append([])
            runs[-1].append(below)
        return runs

    def _is_break(self, above: int, below: int, run: list[int]) -> bool:
        """Tell if the table ends here: at new names, or a title after which it starts again."""
        heading = self.rows[max(run[0] - header.MOST_LINES, 0) : run[0]]
        new = [
            i
            for i in range(above + 1, below)
            if i in self.signatures and self.rows[i] not in heading
        ]
        if any(map(self._is_names, new)):
            return True
        first, last, following = (self._key(i) for i in (run[0], above, below))
        restarts = following == first or (self._direction * _step(last, following) < 0)
        return restarts and any(map(self._is_aside, new))

    def _end(self, row: int, step: int) -> int:
        """Go on from the first or the last row that fits, over the rows that hold marks."""
        while row + step in self.signatures and self._is_marked(row + step, row):
            row += step
        return row

    def _is_marked(self, row: int, neighbour: int) -> bool:
        cells, signature, pattern = self.rows[row], self.signatures[row], self.pattern
        misfits = [cells[j] for j in pattern.misfits(signature)]
        is_last = row > neighbour
        is_brief = all(len(cell) <= LONGEST_MARK or kind_of(cell) in NUMERIC for cell in misfits)
        if (
            not (is_last or len(cells) > pattern.typed[-1])
            or self._is_total(row)
            or self._is_names(row)
        ):
            return False
        if pattern.is_dated:
            return signature[pattern.key :].startswith(pattern.kinds[pattern.key]) and is_brief
        if self._direction and not self._key(row):  # such as a line of units
            return False
        if misfits and all(map(self._is_mark, misfits)) and len(signature) > pattern.typed[-1]:
            return True
        if len(pattern.typed) == len(cells) == 1:  # only a header's place tells it from a mark
            is_letter = len(cells[0]) == 1 and cells[0].isupper() and row - 1 in self.signatures
            return is_letter or (is_last and is_brief and " " not in cells[0])
        if self._direction and len(pattern.typed) > 1:
            moved = _step(self._key(neighbour), self._key(row))
            return is_brief and self._direction * (row - neighbour) * moved >= 0
        numbers = [cells[j] for j in pattern.typed if signature[j : j + 1] == kinds.NUMBER]
        is_data = is_last or any(map(FRACTION.search, numbers))
        return is_brief and is_data and bool(numbers) and len(cells) > pattern.typed[-1]

    def _is_mark(self, cell: str) -> bool:
        """Tell a mark from a name: it has no letters, recurs, or stands beside a fraction."""
        is_error = cell.startswith("#") and cell.endswith(("!", "?"))
        is_flagged = kind_of(cell) == kinds.SUFFIXED and FRACTION.search(cell) is not None
        is_sign = not any(map(str.isalpha, cell)) or cell in self.reading.na
        return is_error or is_flagged or is_sign or self._misfit_counts[cell] > 1

    def _is_names(self, row: int) -> bool:
        """Tell whether most typed fields hold words, and different ones."""
        signature, misfits = self.signatures[row], self.pattern.misfits(self.signatures[row])
        words = {self.rows[row][j] for j in misfits if signature[j] == kinds.TEXT}
        has_key = signature[self.pattern.key :].startswith(self.pattern.kinds[self.pattern.key])
        count = sum(any(map(str.isalpha, word)) for word in words)
        return not has_key and count > 1 and 2 * len(misfits) > len(self.pattern.typed)

    def _is_total(self, row: int) -> bool:
        totals = [cell for cell in self.rows[row][: self.pattern.key + 1] if TOTAL.match(cell)]
        is_misfit = bool(self.pattern.misfits(self.signatures[row]))
        is_an_id = not is_misfit and any(
            cell in self.rows[i] for cell in totals for i in self.signatures if i != row
        )
        return bool(totals) and not is_an_id

    def _is_aside(self, row: int) -> bool:
        """Tell whether a line within the table is a title, a subtotal or its header again."""
        signature = self.signatures[row]
        if self.pattern.fits(signature):
            return False
        is_title = kinds.TEXT in signature and not set(signature) & set(NUMERIC + kinds.DATED)
        is_title &= len(signature.replace(kinds.EMPTY, "")) < len(self.pattern.typed)
        return is_title or self._is_names(row) or self._is_total(row)

    @cached_property
    def _misfit_counts(self) -> Counter[str]:
        others = (i for i, signature in self.signatures.items() if not self.pattern.fits(signature))
        each = ({self.rows[i][j] for j in self.pattern.misfits(self.signatures[i])} for i in others)
        return Counter(cell for cells in each for cell in cells)

    @cached_property
    def _direction(self) -> int:
        """Return 1 or -1 if the first column of numbers only rises or only falls, and else 0."""
        keys = [self._key(i) for i in self._fitting[:200]]
        steps = [step for pair in pairwise(keys) if (step := _step(*pair)) != 0]
        rises = sum(step > 0 for step in steps)
        falls = sum(step < 0 for step in steps)
        return 0 if max(rises, falls) < max(3, 0.9 * len(steps)) else 1 if rises > falls else -1

    def _key(self, row: int) -> str:
        return "".join(self.rows[row][self.pattern.key : self.pattern.key + 1])


def _step(before: str, after: str) -> float:
    try:
        return float(after.replace(",", ".")) - float(before.replace(",", "."))
    except ValueError:
        return float("nan")


def _is_rule(row: list[str]) -> bool:
    """Tell whether the line is a ruling. A single short run of dashes marks a gap instead."""
    return RULE.match(row[0] or row[min(1, len(row) - 1)]) is not None and (
        all(RULE.fullmatch(cell) for cell in row if cell) and len("".join(row)) > 4
    )


def _without_margins(
    grid: Grid, body: list[int], names: list[str], columns: list[Any], reading: Reading
) -> list[int]:
    """Return the table's fields. Those beside it are mostly empty, and nameless or set apart."""
    counts = [len(column) - column.count("") for column in columns]
    fullest = max(counts)
    is_sparse = [2 * count < fullest for count in counts]
    groups: list[list[int]] = [[]]
    for j, count in enumerate(counts):
        if count or names[j]:
            groups[-1].append(j)
        else:
            groups.append([])
    beside = []
    for group in groups:
        has_text = (kinds.TEXT in kinds.signature(columns[j]) for j in group)
        if all(is_sparse[j] for j in group) and (not all(names[j] for j in group) or any(has_text)):
            beside += group
        elif group and is_sparse[group[-1]] and not names[group[-1]]:
            _require_no_stray_number(grid, body, group[-1], columns[group[-1]], reading)
    if beside:
        reading.note(
            "Left out the fields beside the table: {}.", ", ".join(str(j + 1) for j in beside)
        )
    return sorted({j for group in groups for j in group} - set(beside))


def _require_no_stray_number(
    grid: Grid, body: list[int], field: int, cells: Sequence[str], reading: Reading
) -> None:
    """A separator within a number, as in 1,234, shifts the rest of its row."""
    strays = [i for i, cell in zip(body, cells, strict=True) if kind_of(cell) == kinds.NUMBER]
    is_ragged = 2 * sum(len(grid.rows[i]) <= field for i in body) > len(body)
    if strays and is_ragged and str(field) not in reading.named:
        reading.complain(
            "Line {} has more fields than the others. If its numbers hold the separator, correct "
            "it; if the rest is no part of the table, say {ignore=}.",
            strays[0] + 1,
            ignore=str(field),
        )


def _note_lines_left_out(
    grid: Grid, filled: list[int], body: list[int], names_at: int | None, reading: Reading
) -> None:
    others = {*filled, *grid.comments} - {*body, names_at}
    above = sum(i < body[0] for i in others)
    below = sum(i > body[-1] for i in others)
    counts = {"above": above, "within": len(others) - above - below, "below": below}
    if others:
        places = ", ".join(f"{count:,} {place}" for place, count in counts.items() if count)
        reading.note("Skipped lines that are no rows of the table: {} it.", places)
    if empty := body[-1] - body[0] + 1 - len(body) - counts["within"]:
        reading.note("Empty lines inside the table are not counted as rows: {}.", empty)
