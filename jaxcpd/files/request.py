"""What the user says about a file, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxcpd.files.account import Account, Run
from jaxcpd.messages import Message, worded


@dataclass(frozen=True)
class Reading:
    """The command line's file options. None leaves a choice to the reader."""

    time: str | None = None
    response: Sequence[str] = ()
    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    by: Sequence[str] = ()
    transpose: bool | None = None
    na: Sequence[str] = ()
    weights: str | None = None
    offset: str | None = None
    exposure: str | None = None
    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    header_line: int | None = None  # counted from 1
    skip: int = 0
    allows_gaps: bool = True
    labels: bool = False  # whether text columns of a few values are analysed
    notes: list[str] = field(default_factory=list)  # each choice that the reader made
    # What is wrong with the file. The reader goes on as if its advice were taken, to find it all.
    problems: list[str] = field(default_factory=list)
    account: Account = field(default_factory=Account)

    def note(self, template: str, *data: Any, **values: Any) -> None:
        self.notes.append(worded(template, *data, **values))

    def complain(self, template: str, *data: Any, **values: Any) -> None:
        self.problems.append(worded(template, *data, **values))

    def refusal(self, *last: str) -> ValueError:
        """Return one error for all the problems."""
        first, *others = [*self.problems, *last]
        if not others:
            return ValueError(first)
        lines = ("\n- " + problem for problem in (first, *others))
        return ValueError(Message.of(f"The file has {1 + len(others)} problems.", *lines))

    @property
    def named(self) -> list[str]:
        """The columns that were given a role."""
        single = self.time, self.weights, self.offset, self.exposure
        return [*self.columns, *self.ignore, *self.response, *self.by, *filter(None, single)]


@dataclass(frozen=True)
class Series:
    X: Any
    y: Any
    notes: tuple[str, ...]
    per_row: dict[str, Any] = field(default_factory=dict)  # the weights and the offset
    lines: tuple[Run, ...] = ()  # what each line of the file was taken for
