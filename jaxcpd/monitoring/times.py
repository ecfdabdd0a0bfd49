"""What a monitor remembers of its rows' dates."""

import zlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.inference.assumptions import warn
from jaxcpd.inputs.clock import JITTER, Clock
from jaxcpd.inputs.table import Table

if TYPE_CHECKING:
    import pandas as pd

MOST_CHECKSUMS = 100_000


@dataclass(frozen=True)
class Times:
    """The labels of the rows that an alarm may yet name. The reference's last row is row -1."""

    rows: Ints
    labels: "pd.Index | None"
    step: float | None  # in seconds, if the dates turn the seasons; otherwise the rows do
    checksums: tuple[int, ...] = ()  # of the rows that have the last date

    @staticmethod
    def after(table: Table, clock: Clock) -> "Times":
        if table.index is None or clock.unit != "day":
            return Times(np.empty(0, np.int64), None, None)
        days = clock.time[-1] / clock.position[-1]
        is_even = abs(clock.time / days - clock.position).max() < JITTER
        dates = _as_dates(table.index)
        checksums = checksums_of(table.values[dates == dates[-1]])
        return Times(np.array([-1]), dates[-1:], 86_400 * days if is_even else None, checksums)

    @property
    def last(self) -> Any:
        return None if self.labels is None else self.labels[-1]

    def with_rows(self, table: Table, first: int) -> tuple[Floats, "Times"]:
        """Return the steps from each row's predecessor to it, and the times with these rows."""
        dates, count = _as_dates(table.index), table.shape[0]
        if dates is None or dates.dtype.kind not in "Mm":
            return np.ones(count), self
        labels = self._joined(dates)
        rows, seconds = np.append(self.rows, first + np.arange(count)), _seconds(labels)
        steps: Floats = np.ones(count)
        if self.step is not None:
            steps = np.diff(seconds)[-count:] / self.step
            steps[0] -= first - 1 - self.rows[-1]  # rows without dates have turned the seasons too
        is_taken, source = _in_order(rows, seconds, count)
        if not is_taken.all():
            back = len(self.rows) + int(is_taken.argmin())
            raise ValueError(f"rows goes back in time, from {labels[back - 1]} to {labels[back]}.")
        if len(wrong := np.flatnonzero(source != np.arange(len(source)))):
            warn(
                f"The date {labels[wrong[0]]} must be wrong, since earlier ones follow it. "
                "Its row was kept."
            )
            labels = labels[source]
        earlier = self.checksums if labels[-1] == self.last else ()
        checksums = earlier + checksums_of(table.values[labels[-count:] == labels[-1]])
        return steps, Times(rows, labels, self.step, checksums[-MOST_CHECKSUMS:])

    def takes(self, dates: "pd.Index", first: int) -> Bools:
        """Tell which of these rows keep time in order."""
        rows = np.append(self.rows, first + np.arange(len(dates)))
        return _in_order(rows, _seconds(self._joined(dates)), len(dates))[0]

    def at(self, row: int) -> Any:
        places = np.flatnonzero(self.rows == row)
        return self.labels[places[0]] if self.labels is not None and len(places) else None

    def only_at(self, rows: Ints) -> "Times":
        """Keep these rows and the last, and both ends of any leap that may yet prove wrong."""
        if self.labels is None:
            return self
        seconds = _seconds(self.labels)
        is_leap = (np.diff(seconds) > seconds[-1] - seconds[1:]) & (np.diff(self.rows) == 1)
        is_kept = np.isin(self.rows, rows) | np.append(is_leap, True) | np.append(False, is_leap)
        return replace(self, rows=self.rows[is_kept], labels=self.labels[is_kept])

    def _joined(self, dates: "pd.Index") -> "pd.Index":
        earlier = dates[:0] if self.labels is None else self.labels
        zone = getattr(earlier, "tz", None)
        if dates.hasnans or (getattr(dates, "tz", None) is None) != (zone is None):
            raise ValueError("rows has a missing date, or a time zone where the earlier had none.")
        if earlier.unit != dates.unit:  # nanoseconds end in 2262
            earlier, dates = earlier.as_unit("us"), dates.as_unit("us")
        return earlier.append(dates.tz_convert(zone) if zone else dates)


def checksums_of(values: Floats) -> tuple[int, ...]:
    """Return a number for each of the last rows, by which it can be known again."""
    rows = np.asarray(values[-MOST_CHECKSUMS:], np.float64)
    return tuple(zlib.crc32(row.tobytes()) for row in np.where(np.isnan(rows), np.inf, rows))


def _in_order(rows: Ints, seconds: Floats, count: int) -> tuple[Bools, Ints]:
    """Tell which of the last `count` rows can be taken, and whose date each row should then have.

    Time may go back only into the first half of a leap, and by more than has passed since. Then
    the dates after that leap were wrong, and their rows get the one before it.
    """
    first, source = len(rows) - count, np.arange(len(rows))
    is_taken = np.ones(count, bool)
    if (np.diff(seconds) >= 0).all():
        return is_taken, source
    dates, places, numbers = seconds[:first].tolist(), list(range(first)), rows[:first].tolist()
    for k, date in enumerate(seconds[first:].tolist()):
        later = bisect_right(dates, date)
        if later < len(dates):
            is_between = later > 0 and numbers[later] == numbers[later - 1] + 1
            after_start, since_end = date - dates[later - 1], dates[-1] - dates[later]
            if not (
                is_between and after_start > 0 and dates[later] - date > max(after_start, since_end)
            ):
                is_taken[k] = False
                continue
            source[places[later:]] = source[places[later - 1]]
            dates[later:] = [dates[later - 1]] * (len(dates) - later)
        numbers.append(int(rows[first]) + len(dates) - first)
        dates.append(date)
        places.append(first + k)
    return is_taken, source


def _seconds(labels: Any) -> Floats:
    ticks = labels.asi8
    return (ticks - ticks[0]) * (np.timedelta64(1, labels.unit) / np.timedelta64(1, "s"))


def _as_dates(index: Any) -> Any:
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index
