"""A change in the mean, with one noise covariance for the whole series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd.arrays import Fits, Floats, Ints, segment_means
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs import options
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.noise.covariance import estimated_noise
from jaxcpd.result.frozen import Stacked
from jaxcpd.stats.moments import LeastSquares


@dataclass(frozen=True)
class Mean(Model):
    """Gaussian noise about a piecewise constant mean. The cost is RSS / 2 in noise units.

    Attributes:
        noise: "rice" estimates the covariance from first differences, and only its diagonal with
            under ten rows per column. "mad" estimates each column's scale robustly. "auto" allows
            for dependence and spikes, as `detect` does. Or the known standard deviation, one for
            each column, or a covariance matrix.
    """

    noise: Any = "rice"
    assumes_white_noise = True

    def __post_init__(self) -> None:
        vars(self).update(noise=options.noise(self.noise, ["rice", "mad", "auto"]))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        values = series.X.values
        noise = estimated_noise(self.noise, values)
        rows, rank = noise.whitened(values - values.mean(axis=0, dtype=np.float64))
        return mean_problem(values, rows, rank, noise.scale)


def mean_problem(values: Floats, rows: Floats, rank: int, scale: Floats) -> Problem:
    """Seek changes in the mean of whitened `rows`, and describe them by the means of `values`."""

    def describe(bounds: Ints, fits: Fits) -> Description:
        means = segment_means(values, bounds)
        standard = means / np.where(scale > 0, scale, np.inf)
        columns = changed_columns(standard, 1 / np.diff(bounds)[:, None])
        return Description(Stacked(mean=means), columns, None)

    return Problem(
        family=LeastSquares(0),
        rows=rows,
        dimension=max(rank, 1),
        # The mbic adjustment makes a short segment with many parameters too cheap.
        min_size=2 if rank <= 2 else 5,
        describe=describe,
    )
