"""lam, gamma and zeta for `regression_dp`: given, from the noise level, or cross-validated."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Ints, root_mean_square
from jaxcpd.costs.lasso import SEARCH_TOLERANCE, LassoCost
from jaxcpd.inputs.table import Series
from jaxcpd.models.lasso import SparseData
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.objective import Objective
from jaxcpd.search.partition import RowSweeper

# Tuned on the poster's design in benchmarks/regression.py.
LEVEL_SHARE = 0.7  # of sqrt(2 log p), the largest score of a column that is pure noise
SEGMENT_PENALTY = 6  # in sigma^2 log(max(n, p)), before half of one for each active column
LAM_FACTORS = (1, 0.35, 0.6, 1.7)
GAMMA_FACTORS = (16, 8, 4, 2, 1, 0.5, 0.25)


class Regression:
    """The data, and what the defaults need to know of it."""

    def __init__(self, series: Series, intercept: bool, placement: Placement) -> None:
        self.series, self.intercept, self.placement = series, intercept, placement
        self.standard = SparseData.of(series, intercept)
        self.n, self.p = series.X.shape
        self.log_size = math.log(max(self.n, self.p))
        # The solvers' tolerances are relative to this, and it needs no pilot fit.
        steps = np.sort(abs(np.diff(self.standard.response)))
        typical = steps[len(steps) // 2] if len(steps) else 0
        self.unit = float(typical or root_mean_square(self.standard.response))

    @cached_property
    def pilot(self) -> tuple[float, float]:
        return self.standard.noise_and_sparsity(self.placement)

    def data(self, given: float | None) -> SparseData:
        """A given penalty is in the data's own units; a default one is for standardised columns."""
        return self.standard if given is None else SparseData.of(self.series, self.intercept, False)

    def default_penalty(self) -> float:
        varying = max(len(self.standard.design.used), 2)
        return 2 * self.pilot[0] * LEVEL_SHARE * math.sqrt(2 * math.log(varying))

    def default_gamma(self) -> float:
        sigma, active = self.pilot
        return sigma**2 * (SEGMENT_PENALTY + active / 2) * max(self.log_size, 1)

    def cost(self, lam: float) -> LassoCost:
        level = lam / (2 * self.unit)
        return LassoCost(level, self.standard.design.intercept, self.log_size, counts_penalty=False)

    def objective(self, n: int, gamma: float, min_size: int) -> Objective:
        beta = np.array([gamma / (2 * self.unit**2)])
        return Objective(np.array([0, n]), np.array([min(min_size, n)]), beta, np.zeros(1))


@dataclass(frozen=True)
class Tuning:
    lam: float
    gamma: float


def cross_validated(
    regression: Regression,
    data: SparseData,
    centre: Tuning,
    free: tuple[bool, bool],
    min_size: int,
    grid: Ints,
) -> Tuning:
    """Fit on every second row and predict the others. One table of costs serves every gamma."""
    rows = data.rows(regression.unit)
    train, test = rows[::2], rows[1::2]
    errors, placement = {}, regression.placement
    for lam_factor in LAM_FACTORS if free[0] else (1,):
        costs = regression.cost(centre.lam * lam_factor).costs(train, placement)
        sweeper = RowSweeper(
            costs.remembered, np.unique(grid // 2), False, wide=placement.accelerated
        )
        for gamma_factor in GAMMA_FACTORS if free[1] else (1,):
            tuning = replace(centre, lam=centre.lam * lam_factor, gamma=centre.gamma * gamma_factor)
            objective = regression.objective(len(train), tuning.gamma, max(1, min_size // 2))
            bounds = objective.bounds(sweeper(objective, None).change_points(objective.edges))
            thetas = costs.fit(bounds[:-1], bounds[1:], SEARCH_TOLERANCE, keep=True).coefficients
            pieces = zip((test[a:b] for a, b in pairwise(bounds)), thetas, strict=True)
            error = sum(((z[:, -1] - b[0] - z[:, :-1] @ b[1:]) ** 2).sum() for z, b in pieces)
            errors[tuning] = round(error, 6), abs(math.log(gamma_factor))  # ties go to the default
    return min(errors, key=errors.__getitem__)
