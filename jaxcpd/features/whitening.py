"""From features to rows of one fixed width, and the gain that noise can reach in them."""

import math

import numpy as np

from jaxcpd.arrays import Floats

WIDTH = 32


def principal_rows(
    features: Floats, covariance: Floats, noise: Floats, n_effective: float
) -> tuple[Floats, Floats]:
    """Return the leading directions over their `noise` and a ridge, and the noise left in each."""
    axes = np.linalg.eigh(covariance.astype(np.float64))[1][:, ::-1][:, :WIDTH]
    variances = (axes * (noise @ axes)).sum(axis=0).clip(min=0)
    shrunk = variances + np.trace(noise) / n_effective + 1e-9
    rows = features @ (axes / np.sqrt(shrunk))
    return np.pad(rows, ((0, 0), (0, WIDTH - rows.shape[1]))), variances / shrunk


def largest_gain(variances: Floats, n: int) -> float:
    """Laurent and Massart's bound for a weighted sum of chi-squares, over the splits of n rows."""
    x = math.log(n + 1) + 1
    total = variances.sum() + 2 * math.sqrt(x * (variances**2).sum()) + 2 * x * variances.max()
    return max(float(total) / 2, 1)
