"""What `batch` returns: a list of results that knows its series' names, and can rank them."""

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.methods.result import Result
from jaxcpd.result.column_table import q_values
from jaxcpd.result.quantities import sides_of

if TYPE_CHECKING:
    import pandas as pd


class Failure(NamedTuple):
    """What stands for a series that raised an error."""

    message: str


class Results(list):
    """A `Result` for each series; None for one whose error was collected."""

    def __init__(self, names: Sequence[Hashable], outcomes: Sequence[Any]) -> None:
        super().__init__(None if isinstance(x, Failure) else x for x in outcomes)
        self._names, self._outcomes = names, outcomes  # in their own order, whatever sorts the list

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate the series, in the order in which they were given.

        Returns:
            A pandas frame with each `series`' key or position, its number of `changes`, the
            `p_value` of no change, Benjamini and Hochberg's `q_value` across the batch, and any
            `error`. `change_point`, `time` and `size` are those of its strongest change.

        >>> import jaxcpd as cpd
        >>> noise = np.random.default_rng(0).normal(size=60)
        >>> series = {"calm": noise, "moved": noise + 4 * (np.arange(60) >= 25)}
        >>> table = cpd.batch(cpd.detect, series).to_frame()
        >>> table.query("q_value < 0.05")[["series", "changes", "time"]]
          series  changes  time
        1  moved        1    25
        """
        import pandas as pd

        outcomes = self._outcomes
        p_values = p_values_of(outcomes)
        strongest = [_strongest(outcome) for outcome in outcomes]
        times = pd.Series([x.time for x in strongest], dtype=object)
        errors = [x.message if isinstance(x, Failure) else None for x in outcomes]
        return pd.DataFrame(
            {
                "series": pd.Series(list(self._names)),
                "changes": pd.array([_count(outcome) for outcome in outcomes], "Int64"),
                "p_value": p_values,
                "q_value": q_values_of(p_values),
                "error": pd.Series(errors, dtype=object),
                "change_point": pd.array([x.row for x in strongest], "Int64"),
                "time": times.convert_dtypes().infer_objects(),
                "size": np.array([x.size for x in strongest], float),
            }
        )


class Strongest(NamedTuple):
    row: int | None = None
    time: Any = None
    size: float = math.nan  # after less before, in the column that changes most clearly


def p_values_of(outcomes: Sequence[Any]) -> Floats:
    """Return each series' p-value; NaN where its method has none."""
    return np.array([getattr(outcome, "p_value", None) for outcome in outcomes], float)


def q_values_of(p_values: Floats) -> Floats:
    """Adjust for the number of series that were tested."""
    adjusted, is_tested = p_values.copy(), ~np.isnan(p_values)
    adjusted[is_tested] = q_values(p_values[is_tested], int(is_tested.sum()))
    return adjusted


def _count(outcome: Any) -> int | None:
    """A user's function may return a result, the change points alone, or anything else."""
    points = getattr(outcome, "change_points", outcome)
    return len(points) if type(points) in (list, tuple, np.ndarray) else None


def _strongest(result: Any) -> Strongest:
    if not isinstance(result, Result) or len(result.change_points) == 0:
        return Strongest()
    p_values = np.ones(len(result.scores)) if result.p_values is None else result.p_values
    change = int(np.lexsort((-result.scores, np.nan_to_num(p_values, nan=1)))[0])
    row, time = int(result.change_points[change]), result.times[change]
    sides, columns = sides_of(result, change), result.columns[change]
    if sides is None or np.size(sides[0]) == 0:
        return Strongest(row, time)
    moves = np.ravel(sides[1] - sides[0])
    clarity = abs(moves)
    if result.column_gains is not None and len(columns) == len(moves):
        clarity = np.nan_to_num(result.column_gains[change, columns])
    return Strongest(row, time, float(moves[np.lexsort((abs(moves), clarity))[-1]]))
