"""The one result type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import Table, as_table
from jaxcpd.result import display, json_format
from jaxcpd.result.frozen import Frozen
from jaxcpd.result.observed import Observed
from jaxcpd.runtime import team

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Frozen):
    """The changes found in a series, and the evidence for them. Immutable and picklable.

    Attributes:
        method: The method that found them.
        shape: The rows and columns of the series.
        change_points: The first row of each new segment, counted from 0.
        times: The row labels at the change points; the change points if there were no labels.
        scores: The method's measure of each change's strength.
        columns: For each change, the positions of the columns that changed.
        column_names: The names of all columns, if they had names.
        params: For each segment, its fitted parameters by name.
        costs: For each segment, its negative log-likelihood up to a constant.
        settings: The options used, with automatic choices filled in.
        approximations: Every way in which the answer is not the method's exact one.
        notes: Anything else that a reader of the result should know.
        details: The method's own evidence.
    """

    method: str
    shape: tuple[int, int]
    change_points: Ints
    times: Any
    scores: Floats
    columns: tuple[Ints, ...]
    column_names: tuple[str, ...] | None
    params: Sequence[Mapping[str, Any]]
    costs: Floats
    settings: Mapping[str, Any]
    approximations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    details: Any
    _observed: Observed | None = field(default=None, compare=False)

    @property
    def segments(self) -> tuple[tuple[int, int], ...]:
        """The (start, end) of each segment, whose rows are X[start:end]."""
        return tuple(pairwise([0, *self.change_points.tolist(), self.shape[0]]))

    def summary(self) -> str:
        """Describe the result in a few lines of text."""
        return display.as_text(self)

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each change."""
        import pandas as pd

        return pd.DataFrame(display.per_change(self))

    def residuals(self) -> Floats:
        """Return the data, or a regression's y, less the fit. Rows used only as lags are NaN."""
        observed = self._data()
        if observed.residuals is not None:
            residuals = observed.residuals.copy()
        else:
            residuals = (observed.response or observed.unchanged_table()).values.astype(np.float64)
            for (start, end), params in zip(self.segments, self.params, strict=True):
                residuals[start:end] -= params["mean"]
        return residuals[:, 0] if (observed.response or observed.table).is_vector else residuals

    def confidence_intervals(
        self, level: float = 0.95, *, draws: int = 2000, seed: int = 0
    ) -> Ints:
        """Return the first and last plausible row of each change, as a (changes, 2) array.

        A bootstrap of each row's loss under the fits on its two sides. It takes the number of
        changes as right. With many more parameters than rows the intervals are too narrow.
        """
        from jaxcpd.methods.uncertainty import confidence_intervals

        return confidence_intervals(self, level, draws, seed)

    def plot(self, data: Any = None) -> "Figure":
        """Draw the series and its changes. A result read from JSON needs the `data`."""
        from jaxcpd.plot import plot_result  # matplotlib is slow to import

        return plot_result(self, self._table(data))

    def to_json(self) -> str:
        """Return everything but the data, as JSON text."""
        return json_format.write_result(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Result":
        """Read the text of `to_json`."""
        return json_format.read_result(cls, text)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _table(self, data: Any) -> Table:
        if data is None:
            return self._data().unchanged_table()
        table = as_table(data, "data", gaps=True)
        if table.shape[0] != self.shape[0]:
            raise ValueError(f"data has {table.shape[0]} rows; the result has {self.shape[0]}.")
        return table

    def _data(self) -> Observed:
        if self._observed is None:
            raise ValueError(
                "A result read from JSON, or computed across processes, holds no data. Call "
                "plot(data) to draw it; pickle stores a result together with its data."
            )
        return self._observed


def located_in(
    table: Table,
    change_points: Ints,
    residuals: Floats | None = None,
    y: Table | None = None,
    model: Any = None,
) -> dict[str, Any]:
    """Return the fields of a Result that follow from the data and the change points."""
    change_points = np.array(change_points, np.int64)
    crew, names, p = team.current(), table.names, table.shape[1]
    if crew.everyone:  # each process holds some of the columns, and none holds the data
        everyone, p = crew.gather(names), int(crew.sum(p))
        names = None if None in everyone else tuple(name for own in everyone for name in own or ())
    return {
        "shape": (table.shape[0], p),
        "change_points": change_points,
        "times": change_points if table.index is None else table.index[change_points],
        "column_names": names,
        "_observed": None if crew.everyone else Observed.of(table, residuals, y, model),
    }
