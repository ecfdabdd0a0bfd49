"""`Monitor`: alarms on a stream, at a stated rate."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.arrays import Data, Floats
from jaxcpd.inference.assumptions import check_order, warn
from jaxcpd.inference.columns import changed_by_gains
from jaxcpd.inputs import options
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.gaps import without_gaps
from jaxcpd.inputs.table import Series, Table, as_table
from jaxcpd.messages import listed, worded
from jaxcpd.monitoring import storage, threshold
from jaxcpd.monitoring.alarm import Alarm
from jaxcpd.monitoring.reference import Reference, learnt
from jaxcpd.runtime.buckets import aligned_empty
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.runtime.placement import place
from jaxcpd.stats.indexing import at
from jaxcpd.traced import streams
from jaxcpd.traced.innovations import Baseline

if TYPE_CHECKING:
    import pandas as pd

FEWEST_ROWS = 20
MOST_RUN_LENGTHS = 200  # times the reference's rows: rarer events are too unlikely to be in it
CELLS_PER_CALL = 1 << 18
MOST_ROWS = 2**31 - 1
EXTRAPOLATED = "The threshold was extrapolated from draws at a shorter run length."


class Monitor:
    """Watch a stream for changes in the mean of one, some or all of its columns.

    Each row is freed of the season, the autocorrelation and the shared noise of the reference.
    For windows of the last m rows on a geometric grid, with C = (their sum) / sqrt(m), an alarm is
    raised when at some sparsity level t

        sum over columns with C^2 > a_t^2 of (C^2 - nu(a_t))  >  penalty_t

    The score is from Moen, Glad and Tveten, "Efficient sparsity adaptive changepoint estimation".

    Args:
        reference: Rows with no change, which the stream goes on from.
        run_length: The mean number of rows between false alarms.
        seed: For the draws that set the penalties.

    Attributes:
        baseline: What was learnt, for `jaxcpd.traced.init`.
        notes: The warnings on the reference, and any approximation.

    >>> rows = np.random.default_rng(0).normal(size=(600, 2))
    >>> rows[550:, 1] += 9
    >>> monitor = Monitor(rows[:500], run_length=1000)
    >>> [(alarm.change_point, alarm.columns) for alarm in monitor.update(rows[500:])]
    [(50, array([1]))]
    """

    def __init__(self, reference: Data, *, run_length: float = 10_000, seed: int = 0) -> None:
        self.run_length = options.number("run_length", run_length, FEWEST_ROWS)
        seed, table = options.integer("seed", seed, 0), _without_gaps(reference)
        clock, placement = Clock.of(table), place().on_cpu()
        with placement.active():
            learning = learnt(table.values.astype(np.float64), clock, placement)
            penalties, is_extrapolated = threshold.penalties(learning, self.run_length, seed)
            self._state = streams.init(learning.baseline._replace(penalties=penalties))
        warnings_due = _warnings_on(learning, self.run_length)
        for warning in warnings_due:
            warn(warning)
        self.notes: tuple[str, ...] = (*warnings_due, *[EXTRAPOLATED] * is_extrapolated)
        self.column_names = table.names
        self._times = storage.Times.after(table, clock)

    @property
    def baseline(self) -> Baseline:
        return jax.tree.map(np.asarray, self._state.baseline)

    @property
    def rows(self) -> int:
        """How many rows it has been given."""
        return int(self._state.row)

    @property
    def last_time(self) -> "pd.Timestamp | None":
        """The date of the last dated row, of the stream or else of the reference."""
        return self._times.last

    def update(self, rows: Data | float | Mapping[str, float]) -> list[Alarm]:
        """Take in one row or many. NaN is a gap. After an error, the monitor is as it was.

        Args:
            rows: An array or a frame with the reference's columns. A vector or a mapping is one
                row, unless the reference has one column.

        Returns:
            The alarms that these rows raise, in order.
        """
        if np.size(cast(Any, rows)) == 0:
            return []
        table = self._checked(rows)
        if self.rows + table.shape[0] > MOST_ROWS:
            raise ValueError(f"A monitor takes up to {MOST_ROWS:,} rows. Start a new one.")
        elapsed, times = self._times.with_rows(table.index, self.rows, table.shape[0])
        with place().on_cpu().active():
            state, reports = _fed(self._state, table.values, elapsed)
        alarms = [self._alarm(report, times) for report in reports]
        self._state, self._times = state, times.only_at(state)
        return alarms

    def to_json(self) -> str:
        """Store the monitor with its state, and without the reference.

        Returns:
            Text in the format `jaxcpd.monitor`, which every later release reads.
        """
        return storage.write(
            self.run_length, self.notes, self.column_names, self._times, self._state
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Restore a monitor.

        Args:
            text: What `to_json` gave.

        Returns:
            A monitor that goes on where the other stopped, with the same alarms.
        """
        monitor = cls.__new__(cls)
        with place().on_cpu().active():
            stored = storage.read(text)
        monitor.run_length, monitor.notes, monitor.column_names, monitor._times, monitor._state = (
            stored
        )
        return monitor

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_json, (self.to_json(),)

    def __repr__(self) -> str:
        p = len(self._state.baseline.level)
        return f"Monitor(columns={p:,}, run_length={self.run_length:,.0f}, rows={self.rows:,})"

    def _checked(self, rows: Any) -> Table:
        import pandas as pd  # slow to import

        names, p = self.column_names, len(self._state.baseline.level)
        if isinstance(rows, Mapping):
            rows = (
                pd.DataFrame([rows])
                if np.ndim(next(iter(rows.values()))) == 0
                else pd.DataFrame(rows)
            )
        elif isinstance(rows, pd.Series) and (p > 1 or tuple(map(str, rows.index)) == names):
            rows = pd.DataFrame([rows]).infer_objects()
        elif np.ndim(rows) == 0 or (p > 1 and np.ndim(rows) == 1):
            rows = np.reshape(rows, (1, -1))
        table = as_table(rows, "rows", gaps=True)
        if names and table.names and table.names != names and not table.is_vector:
            if sorted(names) != sorted(table.names):
                raise ValueError(
                    f"rows has the columns {listed(table.names)}, "
                    f"and the reference had {listed(names)}."
                )
            return Table(table.values[:, list(map(table.names.index, names))], names, table.index)
        if table.shape[1] != p:
            raise ValueError(f"rows has {table.shape[1]:,} columns, and the reference had {p:,}.")
        return table

    def _alarm(self, report: streams.Report, times: storage.Times) -> Alarm:
        row = int(report.row)
        change_point = int(report.change_point)
        columns = changed_by_gains(np.asarray(report.squares))
        nameless = ["the series"] if len(report.squares) == 1 else [f"column {j}" for j in columns]
        names = nameless if self.column_names is None else [self.column_names[j] for j in columns]
        before = np.asarray(report.before)[columns]
        after = np.asarray(report.after)[columns]
        labels = times.at(row), times.at(change_point)
        return Alarm(
            row, change_point, *labels, columns, tuple(names), before, after, float(report.score)
        )


def _without_gaps(reference: Data) -> Table:
    series = Series(as_table(reference, "reference", gaps=True))
    check_order(series)
    filled = without_gaps(series, "interpolate")
    table = series.X if filled is None else filled.series.X
    if table.shape[0] < FEWEST_ROWS:
        raise ValueError(f"reference has {table.shape[0]} rows, and needs at least {FEWEST_ROWS}.")
    return table


def _warnings_on(learning: Reference, run_length: float) -> list[str]:
    n, messages = len(learning.white) + len(learning.baseline.history), []
    if len(learning.changes):
        row = learning.changes[0]
        messages.append(f"The reference changes at row {row:,}. Its last level counts as normal.")
    elif learning.drifts:
        messages.append("The reference drifts, and the monitor takes it to be level.")
    # A relative error e in the variance moves the run length by a factor of about run_length^e.
    persistence = learning.baseline.autoregression.sum(axis=0).clip(0, 1).mean()
    if n * (1 - persistence) < 2 * math.log(run_length) ** 2 or run_length > MOST_RUN_LENGTHS * n:
        message = "A reference of {:,} rows is too short to hold {run_length=}. Give more rows."
        messages.append(worded(message, n, run_length=round(run_length)))
    return messages


def _fed(
    state: streams.State, rows: Floats, elapsed: Floats
) -> tuple[streams.State, list[streams.Report]]:
    """Return the state after these rows, and the report of each alarm.

    Every call has one shape, which makes the answer the same however the rows were cut.
    """
    (n, p), reports = rows.shape, []
    capacity = max(CELLS_PER_CALL // (p + 15), 1)
    row_buffer = aligned_empty((capacity, p))
    time_buffer = aligned_empty((capacity,))
    for first in range(0, n, capacity):
        done, count = 0, min(capacity, n - first)
        row_buffer[:count] = rows[first : first + count]
        time_buffer[:count] = elapsed[first : first + count]
        while done < count:
            span = np.array([done, count], np.int32)
            changing, progress, report = _until_alarm(state, row_buffer, time_buffer, span)
            state = streams.State(state.baseline, *changing)
            done, is_raised = np.asarray(progress)
            if is_raised:
                reports.append(jax.tree.map(np.asarray, report))
    return state, reports


@kernel(reorder_sums=True)
def _until_alarm(state: streams.State, rows: Array, elapsed: Array, span: Array) -> tuple[Any, ...]:
    """Take in the rows from span[0] on, up to span[1] or an alarm."""

    @as_one_step
    def with_row(carry: tuple) -> tuple:
        k, changing, _ = carry
        before = streams.State(state.baseline, *changing)
        after, score = streams.advanced(before, at(rows, k), at(elapsed, k))
        return k + 1, after[1:], score

    def goes_on(carry: tuple) -> Array:
        k, _, score = carry
        return (k < span[1]) & (score <= 0)

    first = span[0], state[1:], jnp.zeros((), rows.dtype)
    done, changing, score = as_one_loop(lambda: lax.while_loop(goes_on, with_row, first))
    after = streams.State(state.baseline, *changing)
    progress = jnp.stack([done, (score > 0).astype(done.dtype)])
    return streams.restarted(after, score > 0)[1:], progress, streams.report(after, score)
