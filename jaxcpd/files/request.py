"""What the user says about a file, and what comes back."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Reading:
    """The command line's file options. None leaves a choice to the reader."""

    time: str | None = None
    response: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    transpose: bool | None = None
    na: tuple[str, ...] = ()
    weights: str | None = None
    offset: str | None = None
    exposure: str | None = None
    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    labels: bool = False  # whether text columns of a few values are analysed
    notes: list[str] = field(default_factory=list)  # each choice that the reader made

    @property
    def named(self) -> list[str]:
        """The columns that were given a role."""
        single = self.time, self.weights, self.offset, self.exposure
        return [*self.columns, *self.response, *self.by, *filter(None, single)]


@dataclass(frozen=True)
class Series:
    X: Any
    y: Any
    notes: tuple[str, ...]
    per_row: dict[str, Any] = field(default_factory=dict)  # the weights and the offset
