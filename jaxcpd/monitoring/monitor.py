"""`Monitor`: alarms on a stream, at a stated rate."""

import math
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from jaxcpd.arrays import Data, Floats
from jaxcpd.inference.assumptions import check_order, warn
from jaxcpd.inputs import options
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series, Table, as_table
from jaxcpd.messages import listed, worded
from jaxcpd.monitoring import storage
from jaxcpd.monitoring.alarm import Alarm
from jaxcpd.monitoring.feeding import Feeder
from jaxcpd.monitoring.reference import Reference, learnt
from jaxcpd.monitoring.rows import checked_rows, checked_weights
from jaxcpd.monitoring.threshold import calibrated
from jaxcpd.monitoring.times import Times
from jaxcpd.runtime.forks import require_own_process
from jaxcpd.runtime.placement import place
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.kinds import KINDS
from jaxcpd.traced.streams.step import Report, init, require_weights

if TYPE_CHECKING:
    import pandas as pd

FEWEST_ROWS = 20
MOST_RUN_LENGTHS = 200  # times the reference's rows: rarer events are too unlikely to be in it
FEWEST_READINGS = 30  # that vary, in a column that has gaps or ties
MOST_ROWS = 2**31 - 1
MOST_LABELS = 1024  # after which those that no alarm can name are dropped
DIRECTIONS: dict[str, list[float]] = {"both": [], "up": [1], "down": [-1]}
EXTRAPOLATED = "The threshold was extrapolated from draws at a shorter run length."


class Monitor:
    """Watch a stream for changes in the level, slope or spread of one, some or all of its columns.

    Each reading is predicted from its season, its past and the other columns. For exponentially
    weighted sums of the errors, with the z-scores C, an alarm is raised when at some sparsity t

        sum over columns with C^2 > a_t^2 of (C^2 - nu(a_t))  >  penalty_t

    The same goes for the squared errors. The columns that changed then learn again, and the others
    go on. The score is from Moen, Glad and Tveten, "Efficient sparsity adaptive changepoint
    estimation".

    Args:
        reference: Rows with no change, which the stream goes on from. NaN is a gap.
        run_length: The mean number of rows between false alarms.
        direction: "up" or "down" to be told of rises or of falls alone.
        weights: The totals behind shares, rates or means: one for each row, or for each cell.
        seed: For the draws that set the penalties.

    Attributes:
        baseline: What was learnt, for `jaxcpd.traced.init`.
        notes: The warnings on the reference, and any approximation.

    >>> rows = np.random.default_rng(0).normal(size=(600, 2))
    >>> rows[550:, 1] += 9
    >>> monitor = Monitor(rows[:500])
    >>> [(alarm.change_point, alarm.columns) for alarm in monitor.update(rows[500:])]
    [(50, array([1]))]
    """

    def __init__(
        self,
        reference: Data,
        *,
        run_length: float = 10_000,
        direction: Literal["both", "up", "down"] = "both",
        weights: Data | None = None,
        seed: int = 0,
    ) -> None:
        run_length = options.number("run_length", run_length, FEWEST_ROWS)
        signs = np.array(DIRECTIONS[options.choice("direction", direction, DIRECTIONS)], float)
        seed, table = options.integer("seed", seed, 0), as_table(reference, "reference", gaps=True)
        if origins := table.origins:  # later rows would need them too, so they are left on
            table = as_table(reference, "reference", gaps=True, centres=False)
            warn(
                f"The integers in column {origins[0][0]} are too large for a float to tell apart. "
                f"Subtract {origins[0][1]:,} from them, here and in the stream."
            )
        check_order(Series(table))
        cell_weights = checked_weights(weights, table)
        values = _readings(table, cell_weights)
        clock, placement = Clock.of(table), place().on_cpu()
        with placement.active():
            learning = learnt(values, cell_weights, clock, placement)
            baseline = learning.baseline._replace(direction=signs)
            baseline, is_extrapolated = calibrated(baseline, learning.cells, run_length, seed)
            state = init(baseline)
        warnings_due = _warnings_on(learning, values, table.names, run_length)
        for warning in warnings_due:
            warn(warning)
        notes = (*warnings_due, *[EXTRAPOLATED] * is_extrapolated)
        source, times = storage.Source.of(table.values, seed), Times.after(table, clock)
        self._start(storage.Stored(run_length, notes, table.names, source, times, state))

    def _start(self, stored: storage.Stored) -> None:
        self.run_length, self.notes = stored.run_length, stored.notes
        self.column_names, self._source = stored.column_names, stored.source
        self._placement, self._lock = place().on_cpu(), threading.Lock()
        with self._placement.active():
            self._times, self._feeder = stored.times, Feeder(stored.state)

    @property
    def baseline(self) -> Baseline:
        return self._feeder.baseline

    @property
    def direction(self) -> str:
        signs = self._feeder.baseline.direction.tolist()
        return next(name for name, its_signs in DIRECTIONS.items() if its_signs == signs)

    @property
    def rows(self) -> int:
        """How many rows it has been given."""
        return self._feeder.rows

    @property
    def last_time(self) -> "pd.Timestamp | None":
        """The date of the last dated row, of the stream or else of the reference."""
        return self._times.last

    def update(
        self, rows: Data | float | Mapping[str, float], *, weights: Data | float | None = None
    ) -> list[Alarm]:
        """Take in one row or many. NaN is a gap. After an error, the monitor is as it was.

        Calls from several threads take turns.

        Args:
            rows: An array or a frame with the reference's columns. A vector or a mapping is one
                row, unless the reference has one column.
            weights: One for each row or for each cell, if the reference had weights.

        Returns:
            The alarms that these rows raise, in order.
        """
        require_own_process()
        baseline = self._feeder.baseline
        table = checked_rows(rows, self.column_names, baseline.columns)
        if table is None:
            return []
        require_weights(baseline, weights is not None)
        cell_weights = checked_weights(weights, table)
        with self._lock, self._placement.active():
            if self.rows + table.shape[0] > MOST_ROWS:
                raise ValueError(f"A monitor takes up to {MOST_ROWS:,} rows. Start a new one.")
            elapsed, times = self._times.with_rows(table, self.rows)
            reports = self._feeder.reports(table.values, cell_weights, elapsed)
            self._times = self._needed(times) if len(times.rows) > MOST_LABELS else times
        return [self._alarm(report, times) for report in reports]

    def to_json(self) -> str:
        """Store the monitor with its state, and without the reference.

        Returns:
            Text in the format `jaxcpd.monitor`, which every later release reads.
        """
        with self._lock, self._placement.active():
            described = self.run_length, self.notes, self.column_names, self._source
            return storage.write(
                storage.Stored(*described, self._needed(self._times), self._feeder.state)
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
            monitor._start(storage.read(text))
        return monitor

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_json, (self.to_json(),)

    def __repr__(self) -> str:
        p = self._feeder.baseline.columns
        return f"Monitor(columns={p:,}, run_length={self.run_length:,.0f}, rows={self.rows:,})"

    def _needed(self, times: Times) -> Times:
        """Keep the dates of the rows at which a change could yet be placed."""
        state = self._feeder.state
        places = state.grid.rows, state.grid.first_rows, state.totals.held_rows
        return times.only_at(np.concatenate([np.asarray(rows).ravel() for rows in places]))

    def _alarm(self, report: Report, times: Times) -> Alarm:
        row, change_point = int(report.row), int(report.change_point)
        columns = np.flatnonzero(report.changed)
        return Alarm(
            row=row,
            change_point=change_point,
            time=times.at(row),
            change_time=times.at(change_point),
            columns=columns,
            names=_names(columns, self.column_names, len(report.changed)),
            before=np.asarray(report.before)[columns],
            after=np.asarray(report.after)[columns],
            score=float(report.score),
            kind=KINDS[report.kind],
        )


def _names(columns: np.ndarray, names: tuple[str, ...] | None, p: int) -> tuple[str, ...]:
    if names is not None:
        return tuple(names[j] for j in columns)
    return tuple("the series" if p == 1 else f"column {j}" for j in columns)


def _readings(table: Table, weights: Floats | None) -> Floats:
    """Return the reference's values, with a gap wherever there is no weight."""
    values = table.values.astype(np.float64)
    if weights is not None:
        values[~(weights > 0)] = np.nan
    is_read = ~np.isnan(values)
    if not is_read.any(axis=0).all():
        raise ValueError(
            f"reference has no values in column {is_read.any(axis=0).argmin()}. Leave it out."
        )
    if (rows := is_read.any(axis=1).sum()) < FEWEST_ROWS:
        raise ValueError(f"reference has {rows} rows, and needs at least {FEWEST_ROWS}.")
    return values


def _warnings_on(
    learning: Reference, values: Floats, names: tuple[str, ...] | None, run_length: float
) -> list[str]:
    (n, p), messages = values.shape, []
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
    varying = (abs(values - np.nanmedian(values, axis=0)) > 0).sum(axis=0)
    is_thin = (varying < min(FEWEST_READINGS, n / 10)) & (
        (varying > 0) | np.isnan(values).any(axis=0)
    )
    if is_thin.any():
        thin = listed(_names(np.flatnonzero(is_thin), names, p))
        messages.append(
            f"The reference is constant or missing in nearly all rows of {thin}, so it says "
            "little of the noise there. Give more rows."
        )
    return messages
