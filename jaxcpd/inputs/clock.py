"""When each row was taken, from its label."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import Table

DAYS = (1, 7, 365.25)  # the calendar's seasons
MOST_GAPS = 0.2  # of the rows; with more, as on trading days, the rows themselves are the rhythm


class Clock(NamedTuple):
    time: Floats
    unit: str  # of the time, and so of slopes
    position: Ints  # in regular steps, which count the rows that are missing
    calendar: tuple[float, ...] = ()  # a day, a week and a year, in those steps

    @staticmethod
    def of(table: Table) -> "Clock":
        index, rows = table.index, np.arange(table.shape[0])
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        kind = "" if index is None or len(rows) < 2 else index.dtype.kind
        if kind not in tuple("iufMm") or not index.is_monotonic_increasing or index[0] == index[-1]:
            return Clock(rows.astype(float), "row", rows)
        if kind in "Mm":
            time, unit = np.asarray((index - index[0]).total_seconds()) / 86_400, "day"
        else:
            time, unit = np.asarray(index - index[0], float), str(index.name or "row label")
        steps = np.diff(time)
        counts = np.round(steps / (np.median(steps) or np.inf)).astype(np.int64)
        is_regular = counts.min() >= 1 and counts.sum() <= (1 + MOST_GAPS) * len(steps)
        position = np.append(0, counts.cumsum()) if is_regular else rows
        lengths = [days * position[-1] / time[-1] for days in DAYS if unit == "day"]
        whole = [round(x) if abs(x - round(x)) < 0.02 else float(x) for x in lengths]
        return Clock(time, unit, position, tuple(x for x in whole if x >= 2))
