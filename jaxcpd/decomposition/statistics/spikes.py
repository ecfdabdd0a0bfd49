"""Spikes: departures that are too brief to be a segment, and too large to be noise."""

from collections.abc import Callable

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.model import Columns
from jaxcpd.stats.along_time import TINY, namespace, padded, window_sums, winsorised_mean

LONGEST_RUN = 12  # rows
ROWS_PER_SPIKE_ROW = 150
SIZE_PENALTY = 4.0
WINSORISED_AT = 9.0  # variances
SPREAD_REACH = 10  # on each side, in longest runs, so that one run is rare among those rows


def longest_run(n: int) -> int:
    """Return for how many rows a departure may last, by default, and still be no segment."""
    return min(max(n // ROWS_PER_SPIKE_ROW, min(2, n // 8)), LONGEST_RUN)


def penalty_of_spikes(is_spike: AnyArray, n: AnyArray) -> AnyArray:
    """Return each column's penalty: a constant for each spike's row, and 2 log n for each run."""
    runs = (is_spike & ~padded(is_spike, 1, 0)[:, :-1]).sum(axis=1)
    return SIZE_PENALTY * is_spike.sum(axis=1) + 2 * namespace(is_spike).log(n) * runs


def find_spikes(
    columns: Columns, fitted: AnyArray | None, count: AnyArray, longest: int
) -> tuple[AnyArray, AnyArray]:
    """Return the values with each spike replaced, and its squared size in standard deviations.

    A spike is far from the fit, and also from the rows around it, so that a step which the fit
    lacks or misplaces is none. It is replaced by the fit, as far as those rows allow.
    """
    xp, (values, weights, floor) = namespace(columns.values), columns
    if longest == 0:
        return values, xp.zeros_like(values)
    low, high = _envelope(values, count, longest)
    fitted = (low + high) / 2 if fitted is None else fitted
    expected = xp.clip(fitted, low, high)
    squares = weights * (values - expected) ** 2
    # On a steep or smooth stretch the rows are on the envelope, and only their steps show a spread.
    pairs = weights[:, 1:] * weights[:, :-1] / (weights[:, 1:] + weights[:, :-1] + TINY)
    steps = padded(pairs * xp.diff(values, axis=1) ** 2, 1, 0)
    spreads = _ordinary_variance(
        xp.stack([squares, steps]), 1.0 * (weights > 0), floor, SPREAD_REACH * longest
    )
    variance = spreads.max(axis=0)
    sizes = xp.minimum(squares, weights * (values - fitted) ** 2) / variance
    is_spike = sizes > SIZE_PENALTY + 2 * xp.log(count)
    return xp.where(is_spike, expected, values), sizes * is_spike


def _envelope(x: AnyArray, count: AnyArray, longest: int) -> tuple[AnyArray, AnyArray]:
    """Rohwer's LULU smoothers: they remove each run of up to `longest` rows, and keep any step.

    Beyond each end stands the median of its three rows, so two rows there make a level.
    """
    xp, (p, n) = namespace(x), x.shape
    ends = xp.stack([xp.arange(3), count - 1 - xp.arange(3)]).clip(0, count - 1)
    one, two, three = (x[:, ends[:, k]] for k in range(3))
    medians = xp.clip(one, xp.minimum(two, three), xp.maximum(two, three))
    margin = xp.ones((p, 2 * longest))
    inside = xp.where(xp.arange(n) < count, x, medians[:, 1:])
    extended = xp.concatenate([medians[:, :1] * margin, inside, medians[:, 1:] * margin], axis=1)

    def smoothed(first: Callable, second: Callable) -> AnyArray:
        shrunk = _running(first, extended, longest + 1)
        return _running(first, _running(second, shrunk, 2 * longest + 1), longest + 1)

    one_way = smoothed(xp.minimum, xp.maximum)
    other_way = smoothed(xp.maximum, xp.minimum)
    return xp.minimum(one_way, other_way), xp.maximum(one_way, other_way)


def _running(extreme: Callable, x: AnyArray, width: int) -> AnyArray:
    """Return the extreme of every full window, by doubling its width."""
    covered = 1
    while covered < width:
        shift = min(covered, width - covered)
        x, covered = extreme(x[:, shift:], x[:, :-shift]), covered + shift
    return x


def _ordinary_variance(
    squares: AnyArray, observed: AnyArray, floor: AnyArray, reach: int
) -> AnyArray:
    """Huber's winsorised variance, which nothing rare moves: of the column, or nearby if larger."""
    xp = namespace(squares)
    # The data's unit is a robust scale, and so a fair start.
    overall = winsorised_mean(squares + floor, observed, WINSORISED_AT, xp.ones_like(floor)) + floor
    variance, nearby = overall, xp.maximum(window_sums(observed, reach), 1)
    for _ in range(2):
        winsorised = xp.minimum(squares, WINSORISED_AT * variance)
        variance = xp.maximum(window_sums(winsorised, reach) / nearby, overall)
    return variance
