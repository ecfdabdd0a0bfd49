"""What real noise has beyond a scale: spikes, memory, drift and common factors."""

import math

import numpy as np

from jaxcpd.arrays import Floats, Ints

CLIPPED_AT = 2.5  # noise units from the running median
SPIKE_AT = 4.0
LONGEST_SPIKE = 12  # rows
COMMON_SPIKES = 0.002
MOST_PERSISTENCE = 0.98
BIAS_PER_CHANGE = 5.0  # rows' worth of the lag-one correlation that a fitted change takes away
UNIT_ROOT = 20.0  # n (1 - correlation) below this cannot be told from a random walk
DRIFT_SHARE = 0.03
MOST_FACTOR_ROWS = 1000


def without_spikes(z: Floats) -> tuple[Floats, int]:
    """For columns in noise units: pull outliers in to their running median, which keeps steps."""
    half = int(np.clip(len(z) // 150, 2, LONGEST_SPIKE))
    distance = z - _running_median(z, half)
    if (abs(distance) > SPIKE_AT).mean() > COMMON_SPIKES:  # then some fall side by side by chance
        distance = z - _running_median(z, min(2 * half + 1, LONGEST_SPIKE, max(half, len(z) // 25)))
    spikes = abs(distance) > SPIKE_AT
    kept = np.where(spikes, 0, distance.clip(-CLIPPED_AT, CLIPPED_AT))
    return z - distance + kept, int(spikes.sum())


def long_run_variance(residuals: Floats, changes: int) -> Floats:
    """Return the variance per row of a long sum of the noise, by an AR(1) or from block means."""
    n, by_rows = len(residuals), _as_ar1(residuals, changes)
    size = min(n // (10 * (changes + 1)), n // 50)
    if size < 2:
        return by_rows
    blocks = residuals[: n - n % size].reshape(-1, size, residuals.shape[1]).mean(axis=1)
    by_blocks = size * (blocks**2).sum(axis=0) / (len(blocks) - 2 * changes - 1)
    # Blocks see slower drift, but give a noisier estimate: they count only if plainly larger.
    return np.where(by_blocks > 1.5 * by_rows, by_blocks, by_rows)


def variance_limits(z: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most long-run variance that each column may be given.

    A trend or a random walk has no finite one. There a change must instead explain a fair share
    of the column's whole variance. A staircase in white noise wanders too, but not between steps.
    """
    n, variance, steps = len(z), z.var(axis=0), abs(np.diff(z, axis=0))
    wanders = (steps**2).sum(axis=0) / 2 < min(UNIT_ROOT, n / 8) * variance
    most = np.where(wanders, variance * max(1, DRIFT_SHARE * n / (3 * math.log(n + 1))), np.inf)
    # Rare events are far from Gaussian, and the robust scale allows for that.
    least = np.where(2 * np.count_nonzero(steps, axis=0) < n, 1, 1e-6)
    if wanders.any() and (lag := min(8, n // 12)) > 1:
        near, far = (np.quantile(abs(z[k:] - z[:-k]), 0.6, axis=0) for k in (1, lag))
        least = np.where(wanders & (far > lag ** (1 / 3) * near) & (near > 0), most, least)
    return least, np.maximum(most, least)


def posterior_medians(white: Floats, points: Ints, margin: int) -> Ints:
    """Move each change to the median of its likelihood, which errs less often than the peak."""
    bounds = [0, *points.tolist(), len(white)]
    for k in range(1, len(bounds) - 1):
        z = white[bounds[k - 1] : bounds[k + 1]]
        left = np.arange(margin, len(z) - margin + 1)
        sums = np.cumsum(z - z.mean(axis=0), axis=0)[left - 1]
        gains = np.einsum("ij,ij->i", sums, sums) * len(z) / (2.0 * left * (len(z) - left))
        mass = np.cumsum(np.exp(gains - gains.max()))
        bounds[k] = bounds[k - 1] + int(left[np.searchsorted(mass, mass[-1] / 2)])
    return np.array(bounds[1:-1], np.int64)


def without_factors(z: Floats, residuals: Floats) -> tuple[Floats, Floats, int]:
    """Shrink the directions in which the residuals vary more than independent columns would."""
    spread = residuals.std(axis=0)
    unit = np.where(spread > 0, spread, 1)
    sample = residuals[:: -(-len(z) // MOST_FACTOR_ROWS)] / unit
    (n, p), wide = sample.shape, sample.shape[1] > len(sample)
    if p == 1 or n < 8:
        return z, residuals, 0
    eigenvalues, axes = np.linalg.eigh((sample @ sample.T if wide else sample.T @ sample) / n)
    memory = float(np.clip((sample[1:] * sample[:-1]).mean(), 0, 0.9))
    rows = n * (1 - memory**2) / (1 + memory**2)
    factors = eigenvalues > 1.15 * (1 + math.sqrt(p / rows)) ** 2  # Marchenko and Pastur's edge
    if not factors.any():
        return z, residuals, 0
    axes = (
        sample.T @ axes[:, factors] / np.sqrt(n * eigenvalues[factors])
        if wide
        else axes[:, factors]
    )
    rest = max(eigenvalues[~factors].sum() / (p - factors.sum()), 1e-6)
    shrinkage = 1 - np.sqrt(rest / eigenvalues[factors])
    z, residuals = (x - (((x / unit) @ axes * shrinkage) @ axes.T) * unit for x in (z, residuals))
    return z, residuals, int(factors.sum())


def _as_ar1(residuals: Floats, changes: int) -> Floats:
    n = len(residuals)
    squares = np.einsum("ij,ij->j", residuals, residuals)
    products = np.einsum("ij,ij->j", residuals[1:], residuals[:-1])
    lag_one = products / np.where(squares > 0, squares, 1)
    # Columns borrow from each other as far as their differences could be chance.
    lag_one -= (lag_one - lag_one.mean()) * min(1, 1 / (n * lag_one.var() + 1e-12))
    lag_one += (1 + 2 * lag_one.clip(min=0)) * (1 + BIAS_PER_CHANGE * changes / 2) / n
    memory = lag_one.clip(0, MOST_PERSISTENCE)
    return squares / max(n - 2 * changes - 1, n / 4) * (1 + memory) / (1 - memory)


def _running_median(z: Floats, half: int) -> Floats:
    from scipy.ndimage import median_filter  # slow to import

    padded = np.pad(z.T, ((0, 0), (half, half)), "reflect")
    return median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:-half].T
