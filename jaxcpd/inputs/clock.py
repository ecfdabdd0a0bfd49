"""When each row was taken, from its label."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import Table

DAYS = (1, 7, 365.25)  # the calendar's seasons
JITTER = 0.2  # of a step; months differ by less
SPARSEST = 20  # steps for each row; in a sparser series, the rows themselves are the rhythm
FULL = 0.8  # of the places in a week
REMEMBERED_ROWS = 1 << 11


class Clock(NamedTuple):
    time: Floats
    unit: str  # of the time, and so of slopes
    position: Floats  # in the usual step from one row to the next, so that gaps count
    calendar: tuple[float, ...] = ()  # a day, a week and a year, in those steps

    @staticmethod
    def of(table: Table) -> "Clock":
        index, rows = table.index, np.arange(table.shape[0], dtype=float)
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        kind = "" if index is None or len(rows) < 2 else index.dtype.kind
        if kind not in tuple("iufMm") or not index.is_monotonic_increasing or index[0] == index[-1]:
            return Clock(rows, "row", rows)
        if kind not in "Mm":
            time, unit = np.asarray(index - index[0], float), str(index.name or "row label")
            return _of_days(time) if unit == "day" else Clock(time, unit, _in_steps(time))
        instants = index.to_numpy(f"{kind}8[{index.unit}]")
        days = (instants - instants[0]) / np.timedelta64(1, "s") / 86_400
        return _remembered(days.tobytes()) if len(days) <= REMEMBERED_ROWS else _of_days(days)

    def at(self, rows: Ints | slice) -> "Clock":
        """Return the clock of some of the rows."""
        position = self.position[rows]
        return self._replace(time=self.time[rows], position=position - position[0])


def _of_days(time: Floats) -> Clock:
    position = _in_steps(time)
    position, lengths = _without_closed_hours(position, position[-1] / time[-1])
    whole = [round(x) if abs(x - round(x)) < 0.02 else float(x) for x in lengths]
    return Clock(time, "day", position, tuple(x for x in whole if x >= 2))


@lru_cache(maxsize=256)
def _remembered(days: bytes) -> Clock:
    """The short series of a batch mostly share their dates."""
    return _of_days(np.frombuffer(days))


def _in_steps(time: Floats) -> Floats:
    """Count whole steps where the rows keep to a grid, and fractions where they do not."""
    steps = np.diff(time)
    usual = np.quantile(steps, 0.5, method="lower")
    if usual == 0 or time[-1] > SPARSEST * usual * len(time):
        return np.arange(len(time), dtype=float)
    for unit in usual, steps.min() or usual:
        unit = steps[abs(steps / unit - 1) < JITTER].mean()
        counts = np.round(steps / unit)
        is_grid = counts.min() >= 1 and abs(steps / unit - counts).max() < JITTER
        if is_grid and counts.sum() <= SPARSEST * len(time):
            return np.append(0, counts.cumsum())
    return time / usual


def _without_closed_hours(position: Floats, per_day: float) -> tuple[Floats, list[float]]:
    """Close up the times of the week that never have a row, as on a market."""
    week, lengths = round(7 * per_day), [days * per_day for days in DAYS]
    if week < 7 or position[-1] < 2 * week or (position % 1).any():
        return position, lengths
    weeks, place = np.divmod(position, week)
    places, rank = np.unique(place, return_inverse=True)
    counted = weeks * len(places) + rank
    if len(places) > FULL * week or len(position) < FULL * counted[-1]:
        return position, lengths
    per_open_day = len(np.unique(np.round(place % per_day)))
    return counted, [per_open_day, len(places), len(places) * DAYS[2] / 7]
