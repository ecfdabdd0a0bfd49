"""Lower bounds on the lasso's RSS in many segments, from rough fits to a few cores within them.

A segment's core has its two ends moved inwards to a coarse grid, so dozens of segments share one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.solvers.lasso import Witness, least_rss

STRIDE = 8
SHORTEST_CORE = 32
FEWEST_SEGMENTS = 2048  # that repay a further call


def rss_bounds(
    fit: Callable[[Ints, Ints], Any], rows: Floats, shortest: float, start: Ints, end: Ints
) -> Floats:
    """`fit` returns `LassoFits` with their coefficients. A segment without a core gets 0."""
    bounds = np.zeros(len(start))
    first, last = start + -start % STRIDE, end - (end - end.min(initial=len(rows))) % STRIDE
    chosen = np.flatnonzero(last - first >= SHORTEST_CORE)
    if len(chosen) < FEWEST_SEGMENTS:
        return bounds
    keys, core = np.unique((first[chosen] << 32) + last[chosen], return_inverse=True)
    first, last, start, end = keys >> 32, keys & 0xFFFFFFFF, start[chosen], end[chosen]
    fits = fit(first, last)

    def added_squares(places: Ints) -> Floats:
        """Return what each core's RSS grows by with none, one or more of these rows."""
        z, b = rows.take(places, axis=0, mode="clip"), fits.coefficients
        residuals = z[..., -1] - b[:, :1] - (z[..., :-1] @ b[:, 1:, None])[..., 0]
        return np.pad(residuals**2, ((0, 0), (1, 0))).cumsum(axis=1)

    before = added_squares(first[:, None] - np.arange(1, STRIDE))
    after = added_squares(last[:, None] + np.arange(STRIDE - 1))
    rss = fits.rss[core] + before[core, first[core] - start] + after[core, end - last[core]]
    root, of_core = np.sqrt(np.maximum([end - start, (last - first)[core]], shortest))
    penalty = fits.penalty[core] * root / of_core
    bounds[chosen] = least_rss(rss, penalty, root, Witness(*fits.witness[core].T))
    return bounds
