"""How each line stands to a table's pattern: one of its rows, an aside, or the start of another."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

from jaxcpd.files import account, kinds
from jaxcpd.files.kinds import NUMERIC, Pattern, kind_of
from jaxcpd.files.request import Reading

TOTAL = re.compile(
    r"\b(grand |sub)?(totals?|totale|sum|summe|gesamt|average|avg|mean|median|min|max|std)\b", re.I
)
FRACTION = re.compile(r"\d[.,]\d")
LONGEST_MARK = 12  # characters
SHORTEST_NAME = 3  # characters, in a header that has a time where the rows have theirs
MOST_HEADING = 8  # lines between a header and the first row
LONGEST_PAUSE = 10  # times the largest step, beyond which a column of numbers is another one


@dataclass
class Lines:
    """Some of a grid's lines that hold anything, with their signatures."""

    rows: list[list[str]]
    signatures: dict[int, str]
    pattern: Pattern
    reading: Reading

    def tables(self) -> list[range]:
        """Return the lines from the first row of each table of this pattern to its last."""
        runs = [self._fitting[:1]]
        for above, below in pairwise(self._fitting):
            if below > above + 1 and self._is_break(runs[-1], below):
                runs.append([])
            runs[-1].append(below)
        for run in runs:
            while len(run) > 1 and self._is_total(run[-1]):
                run.pop()
        return [range(self._end(run[0], -1), self._end(run[-1], 1) + 1) for run in runs if run]

    def aside(self, row: int) -> str | None:
        """Return why a line within a table is none of its rows."""
        if self.pattern.fits(self.signatures[row]):
            return None
        if self._is_names(row):
            return account.HEADER_AGAIN
        if self._is_total(row):
            return account.SUMMARY
        return account.TITLE if self._is_title(row) else None

    def are_totals(self, span: range) -> bool:
        return all(TOTAL.match(self.rows[i][0]) for i in span if i in self.signatures)

    def is_header_again(self, row: int) -> bool:
        return row in self.signatures and self.aside(row) == account.HEADER_AGAIN

    def is_summary(self, row: int) -> bool:
        """Tell whether a line has a row's numbers, but a label or nothing in place of its time."""
        if row not in self.signatures:
            return False
        has_label = self._has_time and not _is_like_a_time(self._key(row))
        return self._is_total(row) or (has_label and self._has_values(row))

    def is_split_otherwise(self, row: int) -> bool:
        """Tell whether a line that does not fit would do so under another separator."""
        signature = self.signatures[row]
        if self.pattern.fits(signature) or len(signature) >= len(self.pattern.kinds):
            return False
        line = " ".join(self.rows[row])
        splits = (kinds.signature(map(str.strip, line.split(mark))) for mark in "\t;|,")
        return self.pattern.kinds in (*splits, kinds.signature(line.split()))

    @cached_property
    def _fitting(self) -> list[int]:
        return [i for i, signature in self.signatures.items() if self.pattern.fits(signature)]

    def _is_break(self, run: list[int], below: int) -> bool:
        """Tell if the table ends here: at new names, or at a title that time does not go past."""
        between = range(run[-1] + 1, below)
        asides = {i: self.aside(i) for i in between if i in self.signatures}
        heading = self._heading(run)
        new = [reason for i, reason in asides.items() if self._words(i) not in heading]
        if account.HEADER_AGAIN in new:
            return True
        is_set_apart = len(asides) < len(between)
        has_header = account.HEADER_AGAIN in asides.values()
        if not self._has_time:
            is_word = is_set_apart and len(self.pattern.kinds) == 1 and None in new
            return is_word or (account.TITLE in new and (has_header or is_set_apart))
        if account.TITLE in new:
            return not self._goes_on(run, below)
        return (is_set_apart or has_header) and self._starts_again(run, below)

    def _starts_again(self, run: list[int], below: int) -> bool:
        """Tell whether time starts again at a row, with no new id to tell the series apart."""
        first, middle, last = (self.rows[run[k]] for k in (0, len(run) // 2, -1))
        cells = zip(first, middle, last, self.rows[below], strict=False)
        has_new_id = any(a == b == c != new for a, b, c, new in cells)
        return self._key(below) == self._key(run[0]) != self._key(run[-1]) and not has_new_id

    def _heading(self, run: list[int]) -> list[list[str]]:
        """Return the lines above a table, or in a log's tail, those above its first full page."""
        start = run[0]
        if not any(map(any, islice(self.rows, start))):
            start = next((i for i in self._fitting if i - 1 not in self._fits and i > start), start)
        return [self._words(i) for i in range(max(start - MOST_HEADING, 0), start)]

    @cached_property
    def _fits(self) -> set[int]:
        return set(self._fitting)

    def _words(self, row: int) -> list[str]:
        return [cell for cell in self.rows[row] if cell and kind_of(cell) != kinds.DATE]

    def _goes_on(self, run: list[int], below: int) -> bool:
        """Tell whether a row's time carries on from those of the `run`."""
        if self.pattern.is_dated:
            return self._key(below) not in (self._key(run[0]), self._key(run[len(run) // 2]))
        step = self._direction * _step(self._key(run[-1]), self._key(below))
        steps = (abs(_step(self._key(i), self._key(j))) for i, j in pairwise(run[-200:]))
        return not (step < 0 or (len(run) > 1 and step > LONGEST_PAUSE * max(steps)))

    def _end(self, row: int, step: int) -> int:
        """Go on from the first or the last row that fits, over all that may be data."""
        while (following := row + step) in self.signatures:
            if self._is_total(following) or self._is_names(following):
                break
            is_odd = self._has_odd_time(following) and not self._is_other_period(following, step)
            if not (is_odd or self._is_marked(following, row)):
                break
            row = following
        return row

    def _has_odd_time(self, row: int) -> bool:
        """Tell whether a row has its numbers, and a time in another form or left blank as usual."""
        is_blank = not self._key(row) and self._misfit_counts[""] > 1
        is_timed = is_blank or _is_like_a_time(self._key(row))
        is_plain = not self.pattern.is_dated and (is_blank or self._has_key(row))
        return self._has_time and is_timed and not is_plain and self._has_values(row)

    def _is_other_period(self, row: int, step: int) -> bool:
        """Tell whether rows of years or of quarters, say, begin here beside those of months."""
        is_alike = self.signatures.get(row + step) == self.signatures[row]
        return is_alike and kind_of(self._key(row)) in kinds.NUMBER + kinds.DATED

    def _has_values(self, row: int) -> bool:
        signature, fields = self.signatures[row], self.pattern.values
        return 2 * sum(j < len(signature) and signature[j] in NUMERIC for j in fields) > len(fields)

    def _is_marked(self, row: int, neighbour: int) -> bool:
        cells, signature, pattern = self.rows[row], self.signatures[row], self.pattern
        misfits = [cells[j] for j in pattern.misfits(signature)]
        is_last = row > neighbour
        is_brief = all(len(cell) <= LONGEST_MARK or kind_of(cell) in NUMERIC for cell in misfits)
        if not (is_last or len(cells) > pattern.typed[-1]):
            return False
        if pattern.is_dated:
            return signature[pattern.key :].startswith(pattern.kinds[pattern.key]) and is_brief
        if self._direction and not self._key(row):  # such as a line of units
            return False
        if self._direction and not is_last and self._key(row).endswith(":"):  # a line of codes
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
        texts = {self.rows[row][j] for j in misfits if signature[j] == kinds.TEXT}
        words = [word for word in texts - {*self.reading.na} if any(map(str.isalpha, word))]
        if self._has_key(row):  # a log may stamp its header too
            words = [word for word in words if len(word) >= SHORTEST_NAME]
            values = sum(j < len(signature) for j in self.pattern.values)
            return self.pattern.is_dated and len(words) == values > 1
        return len(words) > 1 and 2 * len(misfits) > len(self.pattern.typed)

    def _is_title(self, row: int) -> bool:
        """Tell whether a line is words that leave some of a row's fields empty."""
        signature = self.signatures[row]
        if self.pattern.is_dated and self._has_key(row):  # a remark in a log
            cells = [self.rows[row][j] for j in self.pattern.misfits(signature)]
            words = {word for cell in cells if cell not in self.reading.na for word in cell.split()}
            is_phrase = sum(len(word) >= SHORTEST_NAME for word in words) > 1
            return is_phrase and kinds.NUMBER not in signature + kinds.signature(words)
        is_words = kinds.TEXT in signature and not set(signature) & set(NUMERIC + kinds.DATED)
        is_banner = sum("---" in cell for cell in self.rows[row]) > 1
        is_short = len(signature.replace(kinds.EMPTY, "")) < len(self.pattern.typed)
        return is_words and (is_short or is_banner)

    def _is_total(self, row: int) -> bool:
        is_misfit = bool(self.pattern.misfits(self.signatures[row]))
        # In a row that fits, a name such as "Pro Max" is no total.
        finds = TOTAL.search if is_misfit else TOTAL.match
        totals = [cell for cell in self.rows[row][: self.pattern.key + 1] if finds(cell)]
        is_dated = self.pattern.is_dated and self._has_key(row)
        is_an_id = not is_misfit and any(
            cell in self.rows[i] for cell in totals for i in self.signatures if i != row
        )
        return bool(totals) and not (is_an_id or is_dated)

    @cached_property
    def _misfit_counts(self) -> Counter[str]:
        others = (i for i in self.signatures if i not in self._fits)
        each = ({self.rows[i][j] for j in self.pattern.misfits(self.signatures[i])} for i in others)
        return Counter(cell for cells in each for cell in cells)

    @property
    def _has_time(self) -> bool:
        return self.pattern.is_dated or self._direction != 0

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

    def _has_key(self, row: int) -> bool:
        key = self.pattern.key
        return self.signatures[row][key:].startswith(self.pattern.kinds[key])


def _is_like_a_time(cell: str) -> bool:
    """Tell a time in any form from a label, which has more letters than digits."""
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    return kind_of(cell) in kinds.NUMBER + kinds.DATED or digits >= max(3, letters)


def _step(before: str, after: str) -> float:
    try:
        return float(after.replace(",", ".")) - float(before.replace(",", "."))
    except ValueError:
        return float("nan")
