"""The kinds of array that the layers pass to each other, and small steps on the host."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Fits: TypeAlias = NDArray[Any]  # a row for each segment, in the form that its costs choose
# A NumPy or a JAX array, in formulas that are written once for the host and the device.
AnyArray: TypeAlias = Any


class Frame(Protocol):
    """A frame or a series of pandas or polars."""

    def to_numpy(self) -> NDArray[Any]: ...


# What users pass, with time along the rows. Only a custom loss reads a dict.
Data: TypeAlias = ArrayLike | Frame | Mapping[str, Any]

EPS = 2.0**-52  # of float64, in which every series is judged


def ragged_range(counts: Ints) -> tuple[Ints, Ints]:
    """Join range(c) for each c in `counts`; return each element's owner and its value."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)


def best_in_groups(group: Ints, value: Floats) -> Ints:
    """Return the position of the first largest value in each run of equal `group`."""
    if len(group) == 0:
        return np.empty(0, np.int64)
    opens = np.concatenate(([True], group[1:] != group[:-1]))
    firsts = np.flatnonzero(opens)
    at_peak = np.flatnonzero(value == np.maximum.reduceat(value, firsts)[np.cumsum(opens) - 1])
    return at_peak[np.searchsorted(at_peak, firsts)]


def series_at(edges: Ints, rows: Ints) -> Ints:
    """Return the series that each row belongs to, if series i is the rows edges[i]:edges[i + 1]."""
    return np.searchsorted(edges, rows, "right") - 1


def segment_bounds(edges: Ints, points: Ints) -> Ints:
    """Return the bounds of the segments of series that lie end to end and change at `points`."""
    return np.sort(np.append(points, edges))


def segment_means(values: Floats, bounds: Ints) -> Floats:
    return np.add.reduceat(values, bounds[:-1], dtype=np.float64) / np.diff(bounds)[:, None]


def residuals_between(values: Floats, bounds: Ints) -> Floats:
    return values - np.repeat(segment_means(values, bounds), np.diff(bounds), axis=0)


def median(values: Floats) -> Floats:
    """Along the last axis, which is kept. On a few values NumPy's takes ten times as long."""
    ordered, n = np.sort(values), values.shape[-1]
    return (ordered[..., (n - 1) // 2, None] + ordered[..., n // 2, None]) / 2


def root_mean_square(values: AnyArray) -> AnyArray:
    """For each column, without overflow; 1 for a column of zeros."""
    xp, peak = values.__array_namespace__(), abs(values).max(axis=0)
    relative = values / xp.where(peak > 0, peak, 1)[None]
    return xp.where(peak > 0, peak * xp.sqrt(xp.where(peak > 0, (relative**2).mean(axis=0), 1)), 1)


def accumulate(rows: AnyArray) -> None:
    """Sum along time in place, by pairs of whole rows. `np.cumsum` goes column by column."""
    if len(rows) > 1:
        np.add(rows[1::2], rows[:-1:2], out=rows[1::2])
        accumulate(rows[1::2])
        np.add(rows[2::2], rows[1:-1:2], out=rows[2::2])
