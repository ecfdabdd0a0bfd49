"""What `detect`'s fit says of a reference: its periods, its outliers and any changes."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints, segment_means
from jaxcpd.decomposition.decompose import Given
from jaxcpd.inputs.clock import Clock
from jaxcpd.methods.decomposed import parts_of, plan_for
from jaxcpd.runtime.lockstep import Schedule
from jaxcpd.runtime.placement import Placement
from jaxcpd.traced.streams.outliers import OUTLYING

SPARSE = 0.2  # of the best-read column's readings; one with fewer would be mostly interpolated
TAIL = 0.005  # of the readings at each end, which do not count towards a column's range


class Survey(NamedTuple):
    levelled: Floats  # the values, with each column moved to its last level
    cleaned: Floats  # the same, without outliers
    has_events: Bools  # whether most of a column's readings are the same
    periods: list[float]
    changes: Ints
    has_trend: bool


def surveyed(values: Floats, weights: Floats, clock: Clock, placement: Placement) -> Survey:
    """The gaps are filled for this fit alone."""
    counts = (~np.isnan(values)).sum(axis=0)
    columns = np.flatnonzero(counts >= SPARSE * counts.max())
    rows = np.flatnonzero(~np.isnan(values[:, columns]).all(axis=1))
    cells = np.ix_(rows, columns)
    filled = values[cells]
    for column in filled.T:
        if (is_gap := np.isnan(column)).any():
            column[is_gap] = np.interp(rows[is_gap], rows[~is_gap], column[~is_gap])
    of_rows = weights[cells].mean(axis=1, where=weights[cells] > 0)
    given = Given(filled, clock.at(rows), None if np.ptp(of_rows) == 0 else of_rows, periods=None)
    parts = parts_of(given, plan_for(len(rows), Schedule.ALONE), placement)

    levelled, spikes = values.copy(), np.zeros_like(values)
    bounds, weighted = np.array([0, *parts.points, len(rows)]), of_rows[:, None]
    levels = segment_means(parts.adjusted * weighted, bounds) / segment_means(weighted, bounds)
    for change, step in zip(parts.changes, np.diff(levels, axis=0), strict=True):
        levelled[: rows[change.row], columns[change.columns]] += step[change.columns]
    removed = filled - parts.adjusted - (0 if parts.season is None else parts.season)
    spikes[np.ix_(rows[parts.outliers], columns)] = removed[parts.outliers]
    cleaned, has_events = _without_outliers(levelled, spikes)
    return Survey(
        levelled, cleaned, has_events, parts.periods, rows[parts.points], parts.noise.degree > 0
    )


def _without_outliers(values: Floats, spikes: Floats) -> tuple[Floats, Bools]:
    """Where most readings are the same, the others are events, and only the extreme are not."""
    is_read = ~np.isnan(values)
    quantile = np.quantile if is_read.all() else np.nanquantile
    low, median, high = quantile(values, [TAIL, 0.5, 1 - TAIL], axis=0, method="nearest")
    distance = abs(values - median)
    has_events = (distance == 0).sum(axis=0) > is_read.sum(axis=0) / 2
    smallest_event = distance.min(axis=0, where=distance > 0, initial=np.inf)
    cleaned = np.where(has_events, values, values - spikes)
    reach = OUTLYING * np.maximum(high - low, smallest_event)
    return np.where(abs(cleaned - median) > reach, median, cleaned), has_events
