"""Heavy tails, tamed by ranks."""

import numpy as np

from jaxcpd.arrays import Floats, root_mean_square, segment_means

HEAVY_KURTOSIS = 6
PARTS = 5  # a tail that few of them have is a short segment, and no noise
FEWEST_ROWS = 100


def with_light_tails(z: Floats) -> Floats:
    """Return heavy-tailed columns as normal scores in noise units, and the others as they are."""
    n, p = z.shape
    if n < FEWEST_ROWS or not (is_heavy := _kurtosis(z) > HEAVY_KURTOSIS).any():
        return z
    parts = z[: n - n % PARTS].reshape(PARTS, -1, p).swapaxes(0, 1)
    is_heavy &= np.median(_kurtosis(parts), axis=0) > HEAVY_KURTOSIS
    scores = normal_scores(z)
    return np.where(is_heavy, scores * 2**0.5 / root_mean_square(np.diff(scores, axis=0)), z)


def _kurtosis(z: Floats) -> Floats:
    squares = (z - z.mean(axis=0)) ** 2
    return (squares**2).mean(axis=0) / (squares.mean(axis=0) ** 2 + 1e-300)


def normal_scores(values: Floats) -> Floats:
    """Return each value's rank in its column as a normal quantile. Ties share their mean."""
    from scipy.special import ndtri  # slow to import

    columns, n = np.ascontiguousarray(values.T), len(values)
    order = columns.argsort()
    ordered, quantiles = np.take_along_axis(columns, order, 1), ndtri((np.arange(n) + 0.5) / n)
    in_order = np.tile(quantiles.astype(np.float32), (len(columns), 1))
    is_new = np.diff(ordered, prepend=-np.inf) > 0
    if not is_new.all():
        runs = np.append(np.flatnonzero(is_new), is_new.size)
        in_order = (
            segment_means(in_order.reshape(-1, 1), runs).repeat(np.diff(runs)).reshape(order.shape)
        )
    scores = np.empty(order.shape, np.float32)
    np.put_along_axis(scores, order, in_order, 1)
    return scores.T
