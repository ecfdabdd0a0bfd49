"""The noise level of a sparse regression whose coefficients change at unknown rows."""

import math

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.lasso import LassoCost, LassoCosts
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.objective import Objective
from jaxcpd.search.partition import RowSweeper
from jaxcpd.search.polish import even_rows

PILOT_PARTS = 20
LEVELS = 3 * 0.65 ** np.arange(24)
SMALLEST_NOISE = 1e-4  # of the response's spread
TOLERANCE = 0.01  # of the level
LOW_QUANTILE = 0.3  # tuned on the sparse regressions of benchmarks/regression.py


def sparse_noise(
    X: Floats, y: Floats, intercept: bool, placement: Placement
) -> tuple[float, float]:
    """Return the noise's standard deviation, and how many coefficients a segment typically has.

    X and y have unit scale. Generalised cross-validation needs no noise level, so it picks each
    segment's lasso penalty and then a coarse partition. The estimate is RSS / (rows - active).
    """
    (n, p), edges = X.shape, np.array([0, len(X)])
    min_size = min(n, max(12, int(4 * math.log(max(n, p)))))
    grid = np.append(even_rows(edges, PILOT_PARTS), n)
    first, last = np.nonzero(grid - grid[:, None] >= min_size)
    start, end = grid[first], grid[last]
    costs = LassoCost(1.0, intercept).costs(np.column_stack([X, y]), placement)
    errors, variances = _validated(costs, start, end)

    def index(a: Ints, b: Ints) -> Ints:
        return np.searchsorted(start * (n + 1) + end, a * (n + 1) + b)

    objective = Objective(edges, np.array([min_size]), np.array([2 * math.log(n + 1)]), np.zeros(1))
    sweeper = RowSweeper(lambda a, b: (b - a) / 2 * np.log(errors[index(a, b)]), grid, prune=False)
    bounds = objective.bounds(sweeper(objective, None).change_points(edges))
    chosen, lengths = index(bounds[:-1], bounds[1:]), np.diff(bounds)
    # A segment that still spans a change has too large a variance, so a low quantile is taken.
    variance = np.quantile(variances[chosen], LOW_QUANTILE, weights=lengths, method="inverted_cdf")
    sigma = max(math.sqrt(variance), SMALLEST_NOISE)
    level = sigma * math.sqrt(2 * math.log(max(p, 2)))
    active = costs.fit(bounds[:-1], bounds[1:], TOLERANCE * sigma, level=level).active
    return sigma, max(1.0, float(active @ lengths / n))


def _validated(costs: LassoCosts, start: Ints, end: Ints) -> tuple[Floats, Floats]:
    """Go down the levels while a segment's estimated prediction error may still fall."""
    errors, variances = np.full((2, len(start)), np.inf)
    going = np.arange(len(start))
    for level in LEVELS:
        fits = costs.fit(start[going], end[going], TOLERANCE * level, level=level)
        m = (end - start)[going]
        freedom = np.maximum(m - fits.active, 1)
        error = m * fits.rss.clip(min=0) / freedom**2 + SMALLEST_NOISE**2
        better = (error < errors[going]) & ((2 * fits.active <= m) | (level == LEVELS[0]))
        errors[going[better]] = error[better]
        variances[going[better]] = (error * freedom / m)[better]
        quiet = fits.active <= 1  # no column has entered yet
        going = going[(better | quiet) & (level > 0.7 * np.sqrt(variances[going]))]
        if len(going) == 0:
            break
    return errors, variances
