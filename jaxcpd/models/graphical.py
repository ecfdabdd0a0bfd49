"""Changes in a sparse precision matrix."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.models.changed import changed_columns, segment_means
from jaxcpd.models.contract import Description, Model, Problem
from jaxcpd.models.costs.precision_fit import SEARCH_TOLERANCE, GraphicalCost
from jaxcpd.models.covariance import smallest_spread
from jaxcpd.models.design import root_mean_square

DEFAULT_LAM = 0.5  # times sqrt(log p / n)
DRAWS_PER_LENGTH = 10
LENGTH_RATIO = 1.6


@dataclass(frozen=True)
class Graphical(Model):
    """m/2 (tr(Theta C) - log det Theta), at the graphical lasso's Theta for lam sqrt(n / m).

    Short segments are shrunk more and overfitted more, so even without a change the gain depends
    on the lengths. Unless the penalty is a number, that trend is measured on shuffled rows and
    taken off, and the spread about it sets the threshold.

    Attributes:
        lam: In the units of the data's covariance. By default the columns are standardised and
            lam is sqrt(log p / n) / 2.
    """

    lam: float | None = None

    def __post_init__(self) -> None:
        if self.lam is not None:
            vars(self).update(lam=options.positive("lam", self.lam))

    def prepare(self, X: Table, y: Table | None) -> Problem:
        (n, p), values = X.shape, X.values.astype(np.float64)
        centred = values - values[0]
        centred -= centred.mean(axis=0)
        units = root_mean_square(centred) if self.lam is None else np.ones(p)
        lam, rows = self.lam or DEFAULT_LAM * math.sqrt(math.log(max(p, 2)) / n), centred / units
        least, approximations = smallest_spread(rows)
        ridge = np.where(least > 0, least**2, 1)  # a constant column then adds nothing to a gain

        def describe(bounds: Ints, precisions: Floats) -> Description:
            diagonals = np.einsum("kii->ki", precisions)[..., None]
            variances = (diagonals * diagonals.mT + precisions**2) / np.diff(bounds)[:, None, None]
            pairs = zip(
                segment_means(values, bounds), precisions / np.outer(units, units), strict=True
            )
            params = [{"mean": mean, "precision": precision} for mean, precision in pairs]
            return Description(params, changed_columns(precisions, variances / 2), None)

        return Problem(
            family=GraphicalCost(lam * math.sqrt(n), tuple(ridge.tolist())),
            rows=rows,
            dimension=p,
            min_size=20 + p // 2,
            shortest_interval=4,  # shorter ones are the most numerous and show the least
            describe=describe,
            cost_per_row=float(np.log(units).sum()),
            calibrated=_calibrated,
            chosen={"lam": lam},
            approximations=approximations,
        )


def _calibrated(problem: Problem) -> Problem:
    """Measure what a segment's own fit saves over the whole series' fit, where nothing changes."""
    rows, n = problem.rows, len(problem.rows)
    if n < 2 * problem.min_size:
        return problem
    steps = math.ceil(math.log(n / problem.min_size, LENGTH_RATIO))
    lengths = np.geomspace(problem.min_size, n, steps + 1).round().astype(np.int64)
    rng = np.random.default_rng(0)
    draws = [
        rows[rng.choice(n, m, replace=False)] for m in lengths[:-1] for _ in range(DRAWS_PER_LENGTH)
    ]
    bounds = np.cumsum([0, *map(len, draws), n])
    costs = problem.family.costs(np.concatenate([*draws, rows]))
    own = costs.fit(bounds[:-2], bounds[1:-1], SEARCH_TOLERANCE)[0]
    (whole,), (precision,) = costs.fit(bounds[-2:-1], bounds[-1:], SEARCH_TOLERANCE, keep=True)
    base = whole / n - ((rows @ precision) * rows).sum() / (2 * n)
    common = [len(z) * base + ((z @ precision) * z).sum() / 2 for z in draws]
    differences = (own - common).reshape(steps, DRAWS_PER_LENGTH)
    bias = tuple(np.log(lengths).tolist()), (*differences.mean(axis=1).tolist(), 0.0)
    spread = math.sqrt(2 * differences.var(axis=1, ddof=1).mean())
    threshold = math.log(n) + spread * math.sqrt(3 * math.log(n))
    return replace(problem, family=replace(problem.family, bias=bias), threshold=threshold)
