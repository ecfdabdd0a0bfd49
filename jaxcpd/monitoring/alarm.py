"""One alarm of a monitor."""

from dataclasses import dataclass
from typing import Any

from jaxcpd.arrays import Floats, Ints
from jaxcpd.messages import printable
from jaxcpd.result import sentences
from jaxcpd.result.frozen import Frozen


@dataclass(frozen=True, eq=False)
class Alarm(Frozen):
    """A change in a stream. Rows count from the first that was monitored.

    Attributes:
        row: The row at which the alarm was raised.
        change_point: The estimated first row of the new segment.
        time, change_time: The labels of those two rows, or None.
        columns: The positions of the columns that changed.
        names: Their names.
        before, after: Their levels, their slopes per row, or their standard deviations. A level is
            without its season, unless the noise grows with the mean, as that of counts does.
            `after` rests on the few rows so far.
        score: By how much ESAC's score passed its threshold.
        kind: Which of the three changed: "level", "slope" or "spread".

    >>> import numpy as np, jaxcpd as cpd
    >>> rows = np.random.default_rng(0).normal(size=(600, 2))
    >>> rows[550:, 1] += 9
    >>> (alarm,) = cpd.Monitor(rows[:500]).update(rows[500:])
    >>> alarm.row, alarm.change_point, alarm.names
    (51, 50, ('column 1',))
    """

    row: int
    change_point: int
    time: Any
    change_time: Any
    columns: Ints
    names: tuple[str, ...]
    before: Floats
    after: Floats
    score: float
    kind: str = "level"

    def __str__(self) -> str:
        shown = sentences.most_moved(abs(self.after - self.before))
        of = "" if self.kind == "level" else f"the {self.kind} of "
        per = " per row" if self.kind == "slope" else ""
        moves = [
            f"{of}{self.names[k]} {sentences.move(self.before[k], self.after[k])}{per}"
            for k in shown
        ]
        what = sentences.joined(moves, len(self.columns))
        now = _place(self.row, self.time)
        start = _place(self.change_point, self.change_time)
        return printable(f"{now}: {what}, since {start}")


def _place(row: int, time: Any) -> str:
    return f"row {row}" if time is None else f"{str(time).removesuffix(' 00:00:00')} (row {row})"
