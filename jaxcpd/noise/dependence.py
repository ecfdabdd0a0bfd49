"""How noise depends on its past and on other columns."""

import math
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, root_mean_square
from jaxcpd.noise.scale import robust_scale
from jaxcpd.runtime.devices import DeviceGroup

MOST_MEMORY = 0.98
LARGEST_STEP = 6.0  # noise units; Gaussian noise does not get there
SIGN_VARIANCE = 6  # over n, of a correlation that is estimated from signs
ROWS_PER_PARAMETER = 2.0  # of lag-one correlation that a fit takes away, if a search placed it
STRETCH, CLUSTER_LAGS = 100, 8


class Memory(NamedTuple):
    """Each column's noise as an AR(1) process."""

    correlation: Floats  # of consecutive rows
    variance: Floats


def memory_of_differences(z: Floats) -> Memory:
    """For columns in robust noise units. It needs no fit, and errs on the side of too little.

    Under an AR(1), consecutive differences have the correlation (correlation - 1) / 2. Their signs
    tell it, whatever the steps, tails and spread.
    """
    n, p = z.shape
    if n < 4:
        return Memory(np.zeros(p), np.ones(p))
    steps = np.diff(z, axis=0)
    steps -= np.median(steps[:: max(1, n // max(32, 10_000 // p))], axis=0)  # a steady trend's
    signs = np.sign(steps).astype(np.int8)
    pairs = signs[1:] * signs[:-1]
    counts = np.count_nonzero(pairs, axis=0)
    agreement = np.where(counts > n / 4, pairs.sum(axis=0) / np.maximum(counts, 1), -1 / 3)
    correlation, error = _pooled(1 + 2 * np.sin(np.pi / 2 * agreement), SIGN_VARIANCE / n)
    correlation = (correlation - error).clip(0, MOST_MEMORY)
    tame = abs(steps) < LARGEST_STEP
    steps *= tame
    half_square = np.einsum("ij,ij->j", steps, steps) / (2 * np.maximum(tame.sum(axis=0), 1))
    # Where little is left, the robust scale has allowed for rare events.
    return Memory(correlation, np.where(half_square > 0.25, half_square, 1) / (1 - correlation))


def memory_of_residuals(residuals: Floats, parameters: int) -> Memory:
    """For the residuals of a fit with so many parameters. It errs on the side of too much."""
    n, p = residuals.shape
    squares = np.einsum("ij,ij->j", residuals, residuals)
    found = lag_one_correlation(residuals)
    correlation, error = _pooled(found, (1 - found.mean() ** 2) / n)
    # A search fits its changes to the noise of all the columns, so less closely to each of many.
    taken = parameters + (parameters - 1) * ROWS_PER_PARAMETER / math.sqrt(p)
    correlation += error + (1 + 2 * correlation.clip(min=0)) * taken / n
    most = max(MOST_MEMORY, 1 - 5 / n)  # a long series can show a longer memory
    return Memory(correlation.clip(0, most), squares / max(n - taken, n / 4))


def lag_one_correlation(residuals: Floats) -> Floats:
    squares = np.einsum("ij,ij->j", residuals, residuals)
    return np.einsum("ij,ij->j", residuals[1:], residuals[:-1]) / np.where(squares > 0, squares, 1)


def is_clustered(x: Floats) -> bool:
    """Whether neighbouring values are alike within stretches, even without the most telling one."""
    if (count := len(x) // STRETCH) < 2:
        return False
    parts = x[: count * STRETCH].reshape(count, STRETCH)
    parts = parts - parts.mean(axis=1, keepdims=True)
    products = sum((parts[:, k:] * parts[:, :-k]).sum(axis=1) for k in range(1, CLUSTER_LAGS + 1))
    sums = np.sort(products / ((parts**2).sum(axis=1) + 1e-12))[:-1] + CLUSTER_LAGS / STRETCH
    return bool(sums.mean() > 2 * math.sqrt(CLUSTER_LAGS / (STRETCH * len(sums))))


def innovations(values: Floats, correlation: Floats) -> Floats:
    """Return what is new in each row of centred AR(1) columns."""
    new = values.copy()
    new[1:] -= correlation.astype(values.dtype) * values[:-1]
    new[0] *= np.sqrt(1 - correlation**2)
    return new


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


def _pooled(estimates: Floats, variance: float) -> tuple[Floats, float]:
    """Let columns borrow from each other as far as their differences could be chance.

    Return the estimates and their standard error.
    """
    p = len(estimates)
    chance = variance * (1 + 2 * math.sqrt(2 / p))
    own = 1.0 if p < 4 else max(0.0, 1 - chance / max(float(estimates.var()), 1e-12))
    pooled = estimates.mean() + own * (estimates - estimates.mean())
    return pooled, math.sqrt(max(variance, 0) * (own + (1 - own) / p))
