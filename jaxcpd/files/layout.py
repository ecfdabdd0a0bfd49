"""Find the table in a grid: the longest run of lines whose fields agree in number and type.

Its header is the nearest lines above it that fit. Every other line is skipped for a reason.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

from jaxcpd.files import account, header, kinds
from jaxcpd.files.cells import Grid
from jaxcpd.files.kinds import Pattern, kind_of
from jaxcpd.files.request import Reading
from jaxcpd.files.rows import Lines
from jaxcpd.messages import Message, worded

RULE = re.compile(r"[-=_+:|]{3,}")
FEWEST_ROWS = 3  # of another table
MOST_NAMED = 6  # tables in a message


@dataclass(frozen=True)
class TextTable:
    names: list[str]  # "" where a column has none
    columns: list[Any]  # of text, unless a faster parser has converted them
    fields: list[int]  # where each column stands in a line
    lines: Sequence[int]  # where each row stands in the file, from 1
    others: dict[int, str]  # what each line is that holds no data
    separator: str | None


class Block(NamedTuple):
    """A table's lines, from its first row to its last."""

    span: range
    lines: Lines

    def rows(self) -> list[int]:
        return [i for i in self.span if i in self.lines.signatures and not self.lines.aside(i)]


def find_table(grid: Grid, reading: Reading) -> TextTable:
    told = None if reading.header_line is None else reading.header_line - 1
    filled = [i for i, row in enumerate(grid.rows) if any(row) and i != told and not _is_rule(row)]
    if not filled:
        raise ValueError("The file is empty.")
    signatures = {i: kinds.signature(grid.rows[i]) for i in filled}
    reasons: dict[int, str] = {}
    if blocks := _blocks(grid, signatures, reading):
        block = _chosen(grid, blocks, signatures, reading)
        heading, body = header.find(grid, filled, block.rows(), block.lines, reading)
        top = heading[-1] + 1 if heading else body[0]
        reasons = _reasons(block, blocks, [i for i in filled if i >= top], reading)
    elif reading.labels and len(filled) > 1:
        heading, body = header.of_labels(grid, filled, reading)
    else:
        last = grid.rows[filled[-1]][0]
        raise ValueError(f"The file has no rows of numbers; its last line starts {last!r:.40}.")
    if not body:
        raise ValueError("The file has a header but no rows of numbers.")
    columns = list(zip_longest(*(grid.rows[i] for i in body), fillvalue=""))
    names = header.names(grid, heading, body, len(columns), reading)
    fields = _without_margins(grid, body, names, columns, reading)
    return TextTable(
        names=[names[j] for j in fields],
        columns=[columns[j] for j in fields],
        fields=fields,
        lines=[i + 1 for i in body],
        others=_other_lines(grid, heading, body, reasons),
        separator=grid.separator,
    )


def _blocks(
    grid: Grid, signatures: dict[int, str], reading: Reading, is_main: bool = True
) -> list[Block]:
    """Return the tables of the commonest pattern, and then those in the lines between them."""
    typical = kinds.typical_signature(signatures.values())
    if not typical or not (is_main or kinds.weight_of(typical) >= 1):
        return []
    lines = Lines(grid.rows, signatures, Pattern(typical), reading)
    spans = lines.tables()
    longest = max(spans, key=len) if is_main else None
    spans = [
        x for x in spans if x is longest or (len(x) >= FEWEST_ROWS and not lines.are_totals(x))
    ]
    blocks = [Block(span, lines) for span in spans]
    if spans:
        starts = [next(iter(signatures)), *(span.stop for span in spans)]
        stops = [*(span.start for span in spans), next(reversed(signatures)) + 1]
        for between in map(range, starts, stops):
            rest = {i: signatures[i] for i in between if i in signatures}
            blocks += _blocks(grid, rest, reading, is_main=False)
    return blocks


def _chosen(grid: Grid, blocks: list[Block], signatures: dict[int, str], reading: Reading) -> Block:
    """Take the first table below a header that was named, or else the longest if it is plain."""
    in_order = sorted(blocks, key=lambda block: block.span.start)
    if reading.header_line:
        return in_order[0]
    longest = max((x for x in blocks if x.lines is blocks[0].lines), key=lambda x: len(x.span))
    if len(blocks) == 1:
        return longest
    each = [_described(grid, block, list(signatures), reading) for block in in_order[:MOST_NAMED]]
    tables = Message.of(*(text + "; " for text in each[:-1]), each[-1])
    earlier = [x for x in in_order if x.span.start < longest.span.start]
    if rivals := [x for x in earlier if 2 * len(x.span) >= len(longest.span)]:
        reading.complain("The file holds {} tables. Choose one: {}.", len(blocks), tables)
        return rivals[0]
    message = "The file holds {} tables, and the one from line {} was read: {}."
    reading.note(message, len(blocks), longest.span.start + 1, tables)
    return longest


def _described(grid: Grid, block: Block, filled: list[int], reading: Reading) -> str:
    lines = account.named("line", [(block.span.start + 1, block.span.stop)])
    heading, _ = header.find(grid, filled, block.rows(), block.lines, reading)
    if not heading:
        return f"{lines}, which have no header"
    return worded("{} with {header_line=}", lines, header_line=heading[0] + 1)


def _reasons(
    block: Block, blocks: list[Block], below_header: list[int], reading: Reading
) -> dict[int, str]:
    """Return why lines are no rows of the table. One that looks like a row is a problem."""
    others = (other for other in blocks if other is not block)
    reasons = {i: account.OTHER_TABLE for x in others for i in x.span if i in x.lines.signatures}
    lines, suspects = block.lines, []
    for i in below_header:
        if i in reasons or i not in lines.signatures:
            continue
        if lines.is_split_otherwise(i):
            suspects.append(i + 1)
        elif i in block.span and (reason := lines.aside(i)):
            reasons[i] = reason
        elif i >= block.span.stop and lines.is_summary(i):
            reasons[i] = account.SUMMARY
    if suspects:
        message = "Line {} looks like a row, but has another separator than the table. Correct it."
        reading.complain(
            message + f" So do {len(suspects) - 1:,} more." * (len(suspects) > 1), suspects[0]
        )
    return reasons


def _other_lines(
    grid: Grid, heading: list[int], body: list[int], reasons: dict[int, str]
) -> dict[int, str]:
    def reason(i: int) -> str:
        if i in heading:
            return account.HEADER
        if i in grid.skipped or i in reasons:
            return grid.skipped.get(i) or reasons[i]
        if not any(grid.rows[i]):
            return account.EMPTY
        if _is_rule(grid.rows[i]):
            return account.RULE
        if i > body[-1]:
            return account.BELOW
        return account.UNITS if heading and i > heading[0] else account.ABOVE

    others = sorted(set(range(len(grid.rows))) - set(body))
    # A field in quotes may go on in the next lines, which are then what its first line is.
    by_line: dict[int, str] = {}
    for i in others:
        if i not in grid.continued:
            by_line[i + 1] = reason(i)
        elif i in by_line:
            by_line[i + 1] = by_line[i]
    return by_line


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
