"""Heavy tails, tamed by ranks."""

import numpy as np

from jaxcpd.arrays import Floats, segment_means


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
