"""Weights for the rows of noise whose spread varies in time."""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import TINY, namespace, weighted_mean, window_sums

REACHES = (15, 60)  # rows on each side that show a column's local spread
PRIOR_ROWS = 3  # of the overall spread, in each local one


class Volatility(NamedTuple):
    precision: AnyArray  # (columns, rows), with a mean of 1
    deviance: AnyArray  # of each column's innovations, penalty included


def fit_volatility(
    squares: AnyArray, observed: AnyArray, floor: AnyArray, penalty: AnyArray
) -> Volatility:
    """Choose between one variance and running ones, by the likelihood of the innovations."""
    xp, squares = namespace(squares), squares + floor
    sizes = observed * xp.sqrt(squares)
    sizes = sizes / (weighted_mean(sizes, observed) + TINY)

    def deviance_of(precision: AnyArray) -> AnyArray:
        variance = weighted_mean(precision * squares, observed) + TINY
        return (observed * xp.log(variance / precision)).sum(axis=1)

    precision = xp.ones_like(squares)
    deviance = deviance_of(precision)
    for reach in REACHES:
        running = _precision(sizes, observed, reach)
        its_deviance = deviance_of(running) + penalty
        precision = xp.where((its_deviance < deviance)[:, None], running, precision)
        deviance = xp.minimum(its_deviance, deviance)
    return Volatility(precision, deviance)


def _precision(sizes: AnyArray, observed: AnyArray, reach: int) -> AnyArray:
    """Return the inverse running variance. It leaves its own row out, so a jump stands out."""
    total = window_sums(sizes, reach) - sizes + PRIOR_ROWS
    rows = window_sums(observed, reach) - observed + PRIOR_ROWS
    precision = (rows / total) ** 2
    return precision / namespace(sizes).maximum(weighted_mean(precision, observed), 1e-3)
