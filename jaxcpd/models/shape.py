"""A change in the shape that a series repeats."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcpd.arrays import root_mean_square
from jaxcpd.features.shapes import reach, shapes
from jaxcpd.features.whitening import largest_gain, principal_rows
from jaxcpd.inputs import options
from jaxcpd.models.contract import Model, Placement, Problem, Remarks, Series
from jaxcpd.models.mean import mean_problem
from jaxcpd.result.subjects import Subject

APPROXIMATION = "Shapes are told apart by 512 random convolutions."
SHORTEST_BLOCK = 16
MOST_BLOCKS = 32  # longer blocks hold whole repeats, whose phase then cancels


@dataclass(frozen=True)
class Shape(Model):
    """The mean of thresholded random convolutions, whitened by their covariance over blocks.

    They see neither the level nor the spread. With `detect` the threshold comes from resampling.

    Attributes:
        seed: For the convolutions.

    >>> import jaxcpd as cpd
    >>> t = np.arange(800)
    >>> x = np.sin(np.where(t < 400, t / 3, t / 5))
    >>> len(cpd.detect(x, model=Shape()).change_points)
    1
    """

    seed: int = 0
    subject = Subject.SHAPE

    def __post_init__(self) -> None:
        options.integer("seed", self.seed, 0)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        n, values = series.X.shape[0], series.X.values.astype(np.float64)
        placement.memory.require(5000 * n, f"Shape features for {n:,} rows", "Use fewer rows")
        features = shapes(values, self.seed, placement).astype(np.float32)
        features -= features.mean(axis=0, dtype=np.float64).astype(np.float32)
        size = min(n, max(n // MOST_BLOCKS, SHORTEST_BLOCK))
        prefix = np.pad(features.cumsum(axis=0), ((1, 0), (0, 0)))[:: (step := max(size // 4, 1))]
        sums = (prefix[size // step :] - prefix[: -(size // step)]) / np.sqrt(size // step * step)
        steps = sums[size // step :] - sums[: -(size // step)]  # which a change barely moves
        total = sums.T @ sums / len(sums)
        noise = steps.T @ steps / max(2 * len(steps), 1)
        white, variances = principal_rows(features, total, noise, n / size)
        problem = mean_problem(
            values, white, len(variances), root_mean_square(values - values.mean(axis=0))
        )
        return replace(
            problem,
            min_size=max(2 * size, 2 * reach(n)),
            threshold=largest_gain(variances, n // size),
            remarks=Remarks(approximations=(APPROXIMATION,)),
        )
