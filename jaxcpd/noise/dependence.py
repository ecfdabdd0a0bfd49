"""How noise depends on its past and on other columns: memory, drift and common factors."""

import math

import numpy as np

from jaxcpd.arrays import Floats, root_mean_square
from jaxcpd.noise.scale import robust_scale
from jaxcpd.runtime.devices import DeviceGroup

# Tuned on the AR(1) and common-factor noises, and the drifting series, of benchmarks/detect.py.
MOST_PERSISTENCE = 0.98
BIAS_PER_CHANGE = 5.0  # rows' worth of the lag-one correlation that a fitted change takes away
UNIT_ROOT = 20.0  # n (1 - correlation) below this cannot be told from a random walk
DRIFT_SHARE = 0.03
PLAINLY_LARGER = 1.5  # of one estimate of a variance over another
EDGE_MARGIN = 1.15  # over the largest eigenvalue that independent columns give
MOST_FACTOR_ROWS = 1000
LARGEST_STEP = 6.0  # noise units; Gaussian noise does not get there


def long_run_variance(residuals: Floats, changes: int) -> Floats:
    """Return the variance per row of a long sum of the noise, by an AR(1) or from block means."""
    n, by_rows = len(residuals), _as_ar1(residuals, changes)
    size = min(n // (10 * (changes + 1)), n // 50)
    if size < 2:
        return by_rows
    blocks = residuals[: n - n % size].reshape(-1, size, residuals.shape[1]).mean(axis=1)
    by_blocks = size * (blocks**2).sum(axis=0) / (len(blocks) - 2 * changes - 1)
    # Blocks see slower drift, but give a noisier estimate: they count only if plainly larger.
    return np.where(by_blocks > PLAINLY_LARGER * by_rows, by_blocks, by_rows)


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
    factors = eigenvalues > EDGE_MARGIN * (1 + math.sqrt(p / rows)) ** 2  # Marchenko and Pastur
    if not factors.any():
        return z, residuals, 0
    axes = axes[:, factors]
    axes = sample.T @ axes / np.sqrt(n * eigenvalues[factors]) if wide else axes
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


def correlation_factor(values: Floats, devices: DeviceGroup) -> Floats:
    """Return F with the correlation F'F, and no more rows than the data has rows or columns.

    It comes from clipped first differences: the changes themselves would pass for correlation,
    which makes fewer columns of the noise and so too low a threshold.
    """
    limit = LARGEST_STEP * robust_scale(values)
    steps = np.diff(values, axis=0).clip(-limit, limit)
    steps /= root_mean_square(steps) * len(steps) ** 0.5
    if len(steps) <= devices.sum(steps.shape[1]):
        return steps
    return np.asarray(np.linalg.qr(devices.join(steps), mode="r"))[:, devices.own(steps.shape[1])]
