"""Each column's own scale."""

from statistics import NormalDist

import numpy as np

from jaxcpd.arrays import EPS, Floats
from jaxcpd.stats.mad import scale_along_time

ROWS_PER_BLOCK = 25
REPEATED_SHARE = 0.02  # of consecutive values being equal, beyond which they were rounded


def robust_scale(values: Floats) -> Floats:
    """Return `stats.noise_scale` of (..., time, column) values, by NumPy's faster sort."""
    return scale_along_time(values.mT, np)


def smallest_spread(values: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Return the standard deviation below which a column's spread means nothing, and its note.

    A run of equal counts or rounded readings is chance, though its variance is zero.
    """
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    repeats = (np.diff(values, axis=0) == 0).sum(axis=0) > REPEATED_SHARE * len(values)
    lattice = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf) / 12**0.5
    repeats &= lattice < np.inf
    arithmetic = EPS**0.3 * robust_scale(values)
    said = ("Values repeat, so the variance of their rounding was added.",) * bool(repeats.any())
    return np.where(repeats, np.maximum(lattice, arithmetic), arithmetic), said


def inverse_density(values: Floats, q: float) -> Floats:
    """The larger of a Gaussian's, and the spacing of quantiles about local medians."""
    gaussian = robust_scale(values) / NormalDist().pdf(NormalDist().inv_cdf(q))
    if (n := len(values) // ROWS_PER_BLOCK * ROWS_PER_BLOCK) == 0:
        return gaussian
    blocks, half = values[:n].reshape(-1, ROWS_PER_BLOCK, values.shape[1]), min(q, 1 - q) / 2
    residuals = (blocks - np.median(blocks, axis=1, keepdims=True)).reshape(n, -1)
    low, high = np.quantile(residuals, [q - half, q + half], axis=0)
    return np.maximum(gaussian, (high - low) / (2 * half))
