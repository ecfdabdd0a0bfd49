"""Weights for the rows of noise whose spread varies in time."""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import TINY, namespace, weighted_mean, window_sums

REACHES = (15, 60)  # rows on each side that show a column's local spread
SHARED_REACHES = (2, 15)  # the same, for a spread that the columns share
PRIOR_ROWS = 3  # of the overall spread, in each local one


class Volatility(NamedTuple):
    precision: AnyArray  # (columns, rows), with a mean of 1
    deviance: AnyArray  # of each column's innovations, penalty included


def fit_volatility(
    squares: AnyArray, observed: AnyArray, floor: AnyArray, penalty: AnyArray
) -> Volatility:
    """Choose between one variance and running ones, by the likelihood of the innovations.

    As with their dependence, the columns are fitted together first, and each may then leave.
    """
    xp, squares = namespace(squares), squares + floor
    sizes = observed * xp.sqrt(squares)
    sizes = sizes / (weighted_mean(sizes, observed) + TINY)

    def deviances(precisions: AnyArray) -> AnyArray:
        variances = weighted_mean(precisions * squares, observed) + TINY
        return observed.sum(axis=1) * xp.log(variances[..., 0]) - (
            observed * xp.log(precisions)
        ).sum(axis=2)

    shared = xp.ones((1, 1, squares.shape[1]))
    if len(squares) > 1:
        totals = sizes.sum(axis=0, keepdims=True), observed.sum(axis=0, keepdims=True)
        options = xp.concatenate([shared, _precisions(*totals, SHARED_REACHES)])
        penalties = penalty * (xp.arange(len(options)) > 0)
        shared = options[(deviances(options).sum(axis=1) + penalties).argmin()][None]
    by_column = _precisions(sizes, observed, REACHES)
    criteria = xp.concatenate([deviances(shared), deviances(by_column) + penalty])
    precision = shared[0]
    for option in range(len(REACHES)):
        precision = xp.where(
            criteria.argmin(axis=0)[:, None] == option + 1, by_column[option], precision
        )
    return Volatility(precision, criteria.min(axis=0))


def _precisions(sizes: AnyArray, counts: AnyArray, reaches: tuple[int, ...]) -> AnyArray:
    """Return inverse running variances. Each leaves its own row out, so a jump stands out."""
    xp = namespace(sizes)
    totals = xp.stack([window_sums(sizes, reach) - sizes for reach in reaches]) + PRIOR_ROWS
    rows = xp.stack([window_sums(counts, reach) - counts for reach in reaches]) + PRIOR_ROWS
    precisions = (rows / totals) ** 2
    return precisions / xp.maximum(weighted_mean(precisions, counts), 1e-3)
