"""Outliers: rare and brief departures, which are no change however large they are."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcpd.arrays import Bools, Floats, Ints

# What is ordinary is measured at this quantile, so that nothing common counts as an outlier.
ORDINARY = 0.8
RARE = 0.98  # in its place, for a column that mostly stands still
STEP_AT_ORDINARY, DISTANCE_AT_ORDINARY = 1.81, 1.28  # of Gaussian noise, in standard deviations
ROWS_PER_OUTLIER_ROW = 150
ROWS_PER_LOCAL_SPREAD = 30  # beside enough for the longest run to be rare among them
LONGEST_RUN = 12  # the spikes of the well log in benchmarks/detect.py are shorter


def longest_run(n: int) -> int:
    """Return for how many rows a departure may last, by default, and still be no segment."""
    return int(np.clip(n // ROWS_PER_OUTLIER_ROW, min(2, n // 8), LONGEST_RUN))


def without_outliers(values: Floats, longest: int) -> tuple[Floats, Ints]:
    """Return the values with each outlier at its local level, and the rows that had one."""
    from scipy.special import stdtrit  # slow to import

    if longest == 0 or len(values) < 3:
        return values, np.empty(0, np.int64)
    steps = abs(np.subtract(values[1:].T, values[:-1].T, order="C"))
    steps.sort()
    ordinary, rare = (steps[:, int(share * (steps.shape[1] - 1))] for share in (ORDINARY, RARE))
    scale = (
        np.where(ordinary > 0, ordinary, rare * (len(values) * (1 - RARE) > 4)) / STEP_AT_ORDINARY
    )
    # Gaussian noise stays below this, with a scale that is estimated from so many rows.
    bar = max(5, -stdtrit(len(values) / 2, 1e-3 / values.size))
    columns = np.flatnonzero(steps[:, -1] > bar * scale)
    if len(columns) == 0:
        return values, np.empty(0, np.int64)
    x = values[:, columns]
    distance = abs(x - running_median(x, longest))
    if not (distance > bar * scale[columns]).any():
        return values, np.empty(0, np.int64)
    spread = _local_quantiles(distance, ROWS_PER_LOCAL_SPREAD + 6 * longest) / DISTANCE_AT_ORDINARY
    limit = bar * np.maximum(scale[columns], spread)
    far = distance > limit
    # Beside a step, an outlier tips the median, and the rows between the two look far as well.
    before, after = _neighbours(x, far)
    far &= np.minimum(abs(x - before), abs(x - after)) > limit / 2
    cleaned = values.copy()
    column, row = np.nonzero(far.T)
    cleaned[row, columns[column]] = _levels_around(x.T, far.T, max(longest, 3))
    return cleaned, np.flatnonzero(far.any(axis=1))


def running_median(x: Floats, half: int) -> Floats:
    """Beyond each end stands the median of its three rows, so two rows there make a level."""
    from scipy.ndimage import median_filter  # slow to import

    first, last = (np.median(end, axis=0)[None].repeat(half, axis=0) for end in (x[:3], x[-3:]))
    padded = np.vstack([first, x, last]).T
    return median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:-half].T


def _levels_around(series: Floats, far: Bools, half: int) -> Floats:
    """Return, for each far value, the median of so many others on each side in its series."""
    n, kept, lost = series.shape[1], np.flatnonzero(~far), np.flatnonzero(far)[:, None]
    first, end = kept.searchsorted(lost // n * n), kept.searchsorted(lost // n * n + n)
    offsets = np.append(np.arange(-half, half), -1)  # at a step, the row before breaks the tie
    near = (kept.searchsorted(lost) + offsets).clip(first, end - 1)
    return np.median(series.ravel()[kept[near]], axis=1)


def _local_quantiles(distance: Floats, size: int) -> Floats:
    """Return, for each row, the larger of what is ordinary in the two blocks that hold it."""
    n, size = len(distance), min(size, len(distance))
    firsts = np.append(np.arange(0, n - size, max(size // 2, 1)), n - size)
    blocks = sliding_window_view(distance, size, axis=0)[firsts]
    quantiles = np.sort(blocks)[..., int(ORDINARY * (size - 1))]
    latest = firsts.searchsorted(np.arange(n), "right") - 1
    return np.maximum(quantiles[latest], quantiles[(latest - 1).clip(min=0)])


def _neighbours(x: Floats, skipped: Bools) -> tuple[Floats, Floats]:
    """Return the nearest values before and after that are not skipped; at an end, the other."""
    n, rows = len(x), np.arange(len(x))[:, None]
    before = np.maximum.accumulate(np.where(skipped, -1, rows))
    after = np.minimum.accumulate(np.where(skipped, n, rows)[::-1])[::-1]
    before, after = np.where(before < 0, after, before), np.where(after == n, before, after)
    return np.take_along_axis(x, before % n, 0), np.take_along_axis(x, after % n, 0)


def without_extremes(values: Floats) -> Floats:
    """Pull in only the very rarest values, since a season's own peaks can look like outliers."""
    rank = min(max(1, len(values) // 100), (len(values) - 1) // 2)
    low, high = (np.partition(values, k, axis=0)[k] for k in (rank, len(values) - 1 - rank))
    return values.clip(2 * low - high, 2 * high - low)
