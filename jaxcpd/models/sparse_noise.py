"""The noise level of a sparse regression whose coefficients change at unknown rows."""

import math

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.models.costs.sparse_fit import LassoCost, LassoCosts
from jaxcpd.search.objective import Objective
from jaxcpd.search.partition import RowSweeper
from jaxcpd.search.polish import even_rows

PILOT_PARTS = 24
MOST_ROUNDS = 30
SETTLED = 0.03
SMALLEST_NOISE = 1e-3  # of the response's spread: the lasso converges slowly below that
PILOT_TOLERANCE = 1e-3


def sparse_noise(X: Floats, y: Floats, intercept: bool) -> tuple[float, float]:
    """Return the noise's standard deviation, and how many coefficients a segment typically has.

    X and y have unit scale. The level starts at 1 and falls in rounds: partition coarsely with
    lasso fits at the present level, then refit each segment's active columns by least squares.
    """
    (n, p), sigma = X.shape, 1.0
    level = math.sqrt(2 * math.log(max(p, 2)))
    edges, active = np.array([0, n]), 1.0
    min_size = np.array([min(n, max(10, int(4 * math.log(max(n, p)))))])
    objective = Objective(edges, min_size, np.array([2 * math.log(max(n, 2))]), np.zeros(1))
    for _ in range(MOST_ROUNDS):
        costs = LassoCosts(LassoCost(level / 2, intercept), np.column_stack([X, y / sigma]))
        sweeper = RowSweeper(costs, even_rows(edges, PILOT_PARTS), prune=False)
        bounds = objective.bounds(sweeper(objective, None).change_points(edges))
        rss, _, coefficients = costs.fit(bounds[:-1], bounds[1:], PILOT_TOLERANCE, keep=True)
        freedom = np.maximum(np.diff(bounds) - np.count_nonzero(coefficients, axis=1), 1)
        previous, sigma = (
            sigma,
            max(sigma * math.sqrt(_weighted_median(rss / freedom, freedom)), SMALLEST_NOISE),
        )
        strong = abs(coefficients) * np.sqrt(np.diff(bounds))[:, None] > level / 2
        active = max(1.0, _weighted_median(strong.sum(axis=1), np.diff(bounds)))
        if sigma > (1 - SETTLED) * previous:
            break
    return sigma, active


def _weighted_median(values: Floats, weights: Ints) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
