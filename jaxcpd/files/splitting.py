"""Lines become fields, at the separator under which the most lines agree."""

import csv
import re
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from jaxcpd.files import kinds
from jaxcpd.files.request import Reading

SEPARATORS = "\t;|, "  # the earlier ones are less often part of a field
NONE = "\x1f"  # stands for the separator of a single column
SAMPLED_LINES, SAMPLED_CHARACTERS = 60, 2000
NEARLY_AS_MANY = 0.8
# Between spaces, a field is text in quotes, a name with its unit, a time of day, or a word.
WORD = re.compile(r'"[^"]*"|[^\W\d]\S* [(\[][^)\]]*[)\]]|[\d:]+:\d\d [AP]M\b|[^ \t]+')
QUOTED_OR_QUOTE = re.compile(r'("[^"]*"(?=\s*(?:[\t;|,]|$)))|"')

Span = tuple[int, int]


class Splitter:
    """Gives the fields of each line, for a file with these `lines`."""

    def __init__(self, separator: str, lines: list[str]) -> None:
        self.separator, self._sample = separator, _sample(lines)
        self._columns = _aligned_columns(self._sample) if separator == " " else []
        signatures = (kinds.signature(line.split()) for line in self._sample if self._columns)
        widths = {len(signature) for signature in signatures if 2 * kinds.DATE in signature}
        self._stamped_widths = widths if len(widths) == 1 else set()

    def fields(self, line: str) -> list[str]:
        is_aligned = bool(self._columns) and not self._is_stamped(line)
        return _fields(self.separator, self._columns if is_aligned else [], line)

    def _is_stamped(self, line: str) -> bool:
        """Tell whether a line has all the words of a log with a date and a clock, or its header.

        One name may stand for both, and need not be aligned with the rest.
        """
        count, widths = len(line.split()), self._stamped_widths
        return count in widths or (count + 1 in widths and line.replace(" ", "").isalpha())

    def is_row(self, line: str) -> bool:
        """Tell whether a line, taken by itself, is like the rows of the table."""
        signature, pattern = kinds.signature(self.fields(line)), self._pattern
        return bool(pattern and pattern.fits(signature) and kinds.NUMBER in signature)

    def rows(self, lines: list[str]) -> tuple[list[list[str]], set[int], list[int]]:
        """Return each line's row, the lines that continue a field, and those with an open quote.

        A quote is left open if it never closes, or if it would join lines that are rows.
        """
        if self.separator == " ":
            return list(map(self.fields, lines)), set(), []
        rows: list[list[str]] = []
        continued: set[int] = set()
        left_open = []
        while (start := len(rows)) < len(lines):
            # The reader is given one more line, which only a quote that is still open takes in.
            rest = (lines[i] + "\n" if i < len(lines) else "" for i in range(start, len(lines) + 1))
            reader = csv.reader(rest, delimiter=self.separator, skipinitialspace=True)
            with suppress(csv.Error):
                for row in reader:
                    first, stop = len(rows), start + reader.line_num
                    if stop > len(lines) or (
                        stop > first + 1 and self._are_rows(lines[first:stop])
                    ):
                        break
                    rows.append([cell.strip() for cell in row])
                    if stop > first + 1:
                        continued.update(range(first + 1, stop))
                        rows += [[]] * (stop - first - 1)
            if len(rows) < len(lines):
                left_open.append(len(rows))
                rows.append(self.fields(_closed(lines[len(rows)])))
        return rows, continued, left_open

    def _are_rows(self, lines: list[str]) -> bool:
        rows = filter(self.is_row, map(_closed, lines))
        return len(list(islice(rows, 2))) == 2

    @cached_property
    def _pattern(self) -> kinds.Pattern | None:
        typical = kinds.typical_signature(kinds.signature(self.fields(x)) for x in self._sample)
        return kinds.Pattern(typical) if typical else None


def find_separator(lines: list[str], reading: Reading) -> str:
    sample = [line[:SAMPLED_CHARACTERS] for line in _sample(lines)]
    tables = {mark: _agreeing(mark, sample) for mark in SEPARATORS + NONE}
    sizes = {
        mark: sum(min(kinds.weight_of(kinds.signature(row)), 1) for row in rows)
        for mark, rows in tables.items()
    }
    if (most := max(sizes.values())) == 0:  # a table of labels
        return next((mark for mark in "\t;|" if sample and mark in sample[-1]), ",")
    fitting = [mark for mark in tables if sizes[mark] >= NEARLY_AS_MANY * most]
    # A separator that is seldom part of a field needs only to be in as many lines.
    fitting = [x for x in "\t;|" if len(tables[x]) >= len(tables[fitting[0]])] + fitting
    if fitting[0] == "," and " " in fitting and _holds_two_values(tables[","][-1]):
        fitting.remove(",")
    if fitting[0] in "," + NONE and len(tables[NONE]) >= len(tables[","]) > 0:
        if len(tables[","]) > 2 and not any("," in row[0] for row in tables[NONE]):
            return ","  # a wider table stands beside one of a single column
        return NONE if _is_one_column(lines, sample, reading) else ","
    return NONE if fitting[0] == " " and NONE in fitting else fitting[0]


def _sample(lines: list[str]) -> list[str]:
    """Return pairs of neighbouring lines from all over the file."""
    filled = [line for line in lines if line.strip()]
    step = max(2, 2 * len(filled) // SAMPLED_LINES)
    return [line for i in range(0, len(filled), step) for line in filled[i : i + 2]]


def _agreeing(separator: str, lines: list[str]) -> list[list[str]]:
    """Return the rows that would be a table's, under this separator."""
    rows = [_fields(separator, [], line) for line in lines if separator in line.strip(" ") + NONE]
    signatures = list(map(kinds.signature, rows))
    if not (typical := kinds.typical_signature(signatures)):
        return []
    pattern = kinds.Pattern(typical)

    def agrees(other_line: str) -> bool:
        is_as_wide = len(other_line) == len(typical) and 2 * len(
            pattern.misfits(other_line)
        ) <= len(pattern.typed)
        return is_as_wide or pattern.fits(other_line)

    return [row for row, other_line in zip(rows, signatures, strict=True) if agrees(other_line)]


def _holds_two_values(row: list[str]) -> bool:
    """Tell whether a field holds two values, so that spaces separate and commas are decimal."""
    words = (kinds.signature(cell.split()) for cell in row if kinds.kind_of(cell) == kinds.TEXT)
    return any(
        len(word_kinds) > 1 and set(word_kinds) <= {kinds.NUMBER, kinds.DATE}
        for word_kinds in words
    )


def _is_one_column(lines: list[str], sample: list[str], reading: Reading) -> bool:
    """Tell whether lines such as 1,5 are one column with decimal commas, and not two columns."""
    if reading.decimal is not None:
        return reading.decimal == "," or all('"' in line for line in sample if "," in line)
    filled = [line.strip() for line in lines if line.strip()]
    first = next(
        i for i, line in enumerate(filled) if kinds.kind_of(line.strip('"')) in kinds.NUMERIC
    )
    if first > 0:
        return "," not in filled[first - 1]
    if any("," not in line or re.search(r",0\d", line) for line in sample):
        reading.complain(
            "Lines like {!r} could be two columns or one with decimal commas. Say {decimal=,} for "
            "one, or the point for two.",
            next(line for line in sample if "," in line).strip(),
        )
        return True
    return False


def _closed(line: str) -> str:
    """Take out a quote without a partner: the first that no end of a field answers."""
    if line.count('"') % 2 == 0:
        return line
    return QUOTED_OR_QUOTE.sub(lambda match: match[1] or "", line)


def _fields(separator: str, columns: list[Span], line: str) -> list[str]:
    if separator == " ":
        return _at_spaces(columns, line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"The file is not a table: {error}.") from None
    return [cell.strip() for cell in cells]


def _at_spaces(columns: list[Span], line: str) -> list[str]:
    """In aligned `columns`, a word belongs to the one that it stands in, so cells can be blank."""
    words = WORD.findall(line)
    if not columns or len(words) in (0, len(columns)):
        return [word.strip('"') for word in words]
    cells: list[list[str]] = [[] for _ in range(len(columns) + 1)]
    for word in WORD.finditer(line):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in columns]
        is_beyond = word.start() > columns[-1][1]
        cells[-1 if is_beyond else int(np.argmax(overlaps))].append(word[0].strip('"'))
    return [" ".join(cell) for cell in (cells if cells[-1] else cells[:-1])]


def _aligned_columns(sample: list[str]) -> list[Span]:
    """Return the spans of characters that the rows of numbers fill, if they are padded to align."""

    def numbers_in(text: str) -> int:
        return kinds.signature(text.split()).count(kinds.NUMBER)

    rows = [line for line in sample if 2 * numbers_in(line) >= len(line.split())]
    if not any("  " in line.rstrip() for line in rows) or any("\t" in line for line in rows):
        return []
    width = max(map(len, rows))
    filled = np.sum([[x != " " for x in line.ljust(width)] for line in rows], axis=0) > 1
    edges = np.flatnonzero(np.diff(filled, prepend=False, append=False)).tolist()
    columns = list(zip(edges[::2], edges[1::2], strict=True))

    def keeps_to_them(line: str) -> bool:
        bridges = any(" " not in line[end - 1 : start + 1].ljust(2) for end, start in gutters)
        return not bridges and all(numbers_in(line[start:end]) <= 1 for start, end in columns)

    gutters = list(zip(edges[1::2], edges[2::2], strict=False))
    return columns if sum(map(keeps_to_them, rows)) >= NEARLY_AS_MANY * len(rows) else []
