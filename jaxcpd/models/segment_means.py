"""The mean and the Gaussian cost of each segment, straight from the data."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import Floats, Ints
from jaxcpd.runtime import memory
from jaxcpd.runtime.threads import in_parallel

CELLS_AT_ONCE = 1 << 18


def fit_means(
    values: NDArray, change_points: Ints, scales: Floats
) -> tuple[tuple[dict[str, Floats], ...], Floats]:
    """Return each segment's mean, and half its sum of squared residuals in noise units."""
    n, p = values.shape
    bounds = list(pairwise([0, *change_points.tolist(), n]))
    work = f"The result, with {len(bounds):,} segments of {p:,} columns,"
    memory.require(8 * len(bounds) * p, work, "Use a stricter threshold")
    means = np.empty((len(bounds), p))
    scales = np.where(scales > 0, scales, np.inf)

    def fit(columns: slice) -> list[float]:
        costs = []
        for segment, (start, end) in enumerate(bounds):
            rows = values[start:end, columns]
            means[segment, columns] = mean = rows.sum(axis=0, dtype=np.float64) / (end - start)
            residuals = rows - mean
            residuals /= scales[columns]
            costs.append(np.einsum("ij,ij->", residuals, residuals) / 2)
        return costs

    width = max(8, CELLS_AT_ONCE // n)
    costs = in_parallel(fit, [slice(first, first + width) for first in range(0, p, width)])
    return tuple({"mean": mean} for mean in means), np.sum(costs, axis=0)
