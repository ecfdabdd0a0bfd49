"""Changes in a sparse precision matrix."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxcpd.arrays import Floats, Ints, root_mean_square, segment_means
from jaxcpd.costs.graphical import GraphicalCost
from jaxcpd.inference.assumptions import GAUSSIAN_SEGMENTS
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inference.graphical_threshold import calibrated_cost
from jaxcpd.inputs import options
from jaxcpd.models.contract import Description, Model, Placement, Problem, Remarks, Series
from jaxcpd.noise.scale import REPEATS, smallest_spread
from jaxcpd.result.subjects import Subject

DEFAULT_LAM = 0.5  # times sqrt(log p / n); tuned on the chain network of benchmarks/optimistic.py


@dataclass(frozen=True)
class Graphical(Model):
    """m/2 (tr(Theta C) - log det Theta), at the graphical lasso's Theta for lam sqrt(n / m).

    Short segments are shrunk more and overfitted more, so even without a change the gain depends
    on the lengths. Unless the penalty is a number, that trend is measured on shuffled rows and
    taken off, and the spread about it sets the threshold.

    Attributes:
        lam: In the units of the data's covariance. By default the columns are standardised and
            lam is sqrt(log p / n) / 2.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.chain_network(n=600, p=8, changes=1)
    >>> cpd.binseg(X, model=Graphical()).params[0]["precision"].shape
    (8, 8)
    """

    lam: float | None = None
    assumes = GAUSSIAN_SEGMENTS
    shortest_interval = 4  # shorter ones are the most numerous and show the least
    subject = Subject.CORRELATION

    def __post_init__(self) -> None:
        if self.lam is not None:
            vars(self).update(lam=options.positive("lam", self.lam))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        (n, p), values = series.X.shape, series.X.values.astype(np.float64)
        centred = values - values[0]
        centred -= centred.mean(axis=0)
        units = root_mean_square(centred) if self.lam is None else np.ones(p)
        lam = self.lam or DEFAULT_LAM * math.sqrt(math.log(max(p, 2)) / n)
        rows = centred / units
        least, repeats = smallest_spread(rows)
        approximations = (REPEATS,) * bool(repeats.any())
        ridge = np.where(least > 0, least**2, 1)  # a constant column then adds nothing to a gain

        def describe(bounds: Ints, fits: Floats) -> Description:
            diagonals = np.einsum("kii->ki", fits)[..., None]
            variances = (diagonals * diagonals.mT + fits**2) / np.diff(bounds)[:, None, None]
            pairs = zip(segment_means(values, bounds), fits / np.outer(units, units), strict=True)
            params = [{"mean": mean, "precision": precision} for mean, precision in pairs]
            return Description(params, changed_columns(fits, variances / 2), None)

        return Problem(
            family=GraphicalCost(lam * math.sqrt(n), tuple(ridge.tolist())),
            rows=rows,
            dimension=p,
            min_size=20 + p // 2,
            describe=describe,
            cost_per_row=float(np.log(units).sum()),
            remarks=Remarks(approximations, settings={"lam": lam}),
        )

    def calibrated(self, problem: Problem, placement: Placement) -> Problem:
        assert isinstance(problem.family, GraphicalCost)
        if len(problem.rows) < 2 * problem.min_size:
            return problem
        cost, threshold = calibrated_cost(problem.family, problem.rows, problem.min_size, placement)
        return replace(problem, family=cost, threshold=threshold)
