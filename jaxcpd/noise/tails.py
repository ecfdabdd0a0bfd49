"""Heavy tails, tamed by ranks."""

import jax
import numpy as np

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import namespace, padded


def normal_scores(values: AnyArray) -> AnyArray:
    """Return each value's rank in its column as a normal quantile. Ties share their mean."""
    from scipy.special import ndtri  # slow to import

    xp, n = namespace(values), len(values)
    quantiles = ndtri((np.arange(n) + 0.5) / n)
    sums = xp.asarray(padded(quantiles.cumsum(), 1, 0))
    columns = values.T.copy()
    order = columns.argsort(axis=1)
    is_new = xp.diff(xp.take_along_axis(columns, order, axis=1), axis=1) > 0
    if xp is np and is_new.all():
        return _unsorted(quantiles.astype(np.float32)[None], order).T
    # Each value's run of ties reaches from `first` to before `end`.
    places = xp.arange(1, n)
    first = padded(_running_max(is_new * places), 1, 0)
    end = n - padded(_running_max(is_new[:, ::-1] * places), 1, 0)[:, ::-1]
    in_order = (sums[end] - sums[first]) / (end - first)
    return _unsorted(in_order.astype(xp.float32), order).T


def _running_max(x: AnyArray) -> AnyArray:
    return np.maximum.accumulate(x, axis=1) if namespace(x) is np else jax.lax.cummax(x, axis=1)


def _unsorted(in_order: AnyArray, order: AnyArray) -> AnyArray:
    if namespace(order) is not np:
        return jax.numpy.take_along_axis(in_order, order.argsort(axis=1), axis=1)
    values = np.empty(order.shape, in_order.dtype)
    np.put_along_axis(values, order, in_order, axis=1)
    return values
