"""Each column's own scale."""

from statistics import NormalDist

import numpy as np

from jaxcpd.arrays import EPS, AnyArray, Floats
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.mad import scale_along_time

ROWS_PER_BLOCK = 25
REPEATED_SHARE = 0.02  # of consecutive values being equal, beyond which they were rounded
REPEATS = "Values repeat, so the variance of their rounding was added."


def robust_scale(values: Floats) -> Floats:
    """Return `stats.noise_scale` of (..., time, column) values, by NumPy's faster sort."""
    return scale_along_time(values.mT, np)


def smallest_spread(values: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the standard deviation below which a column's spread means nothing, and if it repeats.

    A run of equal counts or rounded readings is chance, though its variance is zero.
    """
    xp = namespace(values)
    gaps = xp.diff(xp.sort(values, axis=0), axis=0)
    repeats = (xp.diff(values, axis=0) == 0).sum(axis=0) > REPEATED_SHARE * len(values)
    lattice = xp.where(gaps > 0, gaps, xp.inf).min(axis=0, initial=xp.inf) / 12**0.5
    repeats &= lattice < xp.inf
    arithmetic = EPS**0.3 * scale_along_time(values.T, xp)
    return xp.where(repeats, xp.maximum(lattice, arithmetic), arithmetic), repeats


def inverse_density(values: Floats, q: float) -> Floats:
    """Estimate 1 / density at a quantile: the larger of a Gaussian's and an empirical one."""
    gaussian = robust_scale(values) / NormalDist().pdf(NormalDist().inv_cdf(q))
    if (n := len(values) // ROWS_PER_BLOCK * ROWS_PER_BLOCK) == 0:
        return gaussian
    blocks = values[:n].reshape(-1, ROWS_PER_BLOCK, values.shape[1])
    half = min(q, 1 - q) / 2
    residuals = (blocks - np.median(blocks, axis=1, keepdims=True)).reshape(n, -1)
    low, high = np.quantile(residuals, [q - half, q + half], axis=0)
    return np.maximum(gaussian, (high - low) / (2 * half))
