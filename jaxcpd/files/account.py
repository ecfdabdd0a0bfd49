"""What became of each line of a file: data, header, or skipped for a reason."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

DATA, HEADER, EMPTY = "data", "header", "empty"
ABOVE, BELOW, ASKED = "above the table", "below the table", "as asked"
COMMENT, RULE, TITLE = "a comment", "a ruling", "a title or a remark"
UNITS, HEADER_AGAIN, OTHER_TABLE = "units, codes or other names", "a header again", "another table"
SUMMARY, NO_TIME = "a total or a summary", "no time"
MOST_LISTED = 12  # runs of lines in one note

Run = tuple[int, int, str]  # the first line, the last, and what they are


@dataclass
class Account:
    """Lines count from 1. A table that has no lines, such as a frame, counts its rows from 0."""

    noun: str = "row"
    rows: Sequence[int] = ()  # the line of each row of the table
    others: dict[int, str] = field(default_factory=dict)  # every line that is not data

    def skip_rows(self, positions: Iterable[int], reason: str) -> None:
        """Record that these rows of the table were taken out of it."""
        positions = list(positions)
        self.others |= {int(self.rows[k]): reason for k in positions}
        self.rows = np.delete(self.rows, positions).tolist()

    def runs(self) -> tuple[Run, ...]:
        """Return all lines in order, as runs of one kind."""
        if self.noun != "line":
            return ()
        runs, line = [], 1
        for first, last, reason in _runs(self.others):
            runs += [(line, first - 1, DATA)] * (first > line) + [(first, last, reason)]
            line = last + 1
        return (*runs, (line, self.rows[-1], DATA)) if self.rows[-1] >= line else tuple(runs)

    def notes(self) -> list[str]:
        """Name the skipped lines. Empty ones matter only between rows, where they may be gaps."""
        by_reason = defaultdict(list)
        for first, last, reason in _runs(self.others):
            is_outside = len(self.rows) == 0 or not self.rows[0] < first < self.rows[-1]
            if reason != HEADER and not (reason == EMPTY and is_outside):
                by_reason[reason].append((first, last))
        return [f"Skipped {named(self.noun, runs)}: {why}." for why, runs in by_reason.items()]


def named(noun: str, runs: Sequence[tuple[int, int]]) -> str:
    """Write runs of lines for a message.

    >>> named("line", [(1, 3), (27, 27)])
    'lines 1 to 3, 27'
    """
    words = [f"{first} to {last}" if last > first else str(first) for first, last in runs]
    rest = sum(last - first + 1 for first, last in runs[MOST_LISTED:])
    plural = "s" * (runs[-1][1] > runs[0][0])
    return f"{noun}{plural} {', '.join(words[:MOST_LISTED])}" + f" and {rest:,} more" * (rest > 0)


def _runs(reasons: dict[int, str]) -> list[Run]:
    runs: list[Run] = []
    for line, reason in sorted(reasons.items()):
        goes_on = bool(runs) and runs[-1][1:] == (line - 1, reason)
        first = runs.pop()[0] if goes_on else line
        runs.append((first, line, reason))
    return runs
