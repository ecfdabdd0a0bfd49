"""A change in a quantile, such as the median."""

import math
from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.quantile import CheckLoss
from jaxcpd.inference.assumptions import WHITE
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs import options
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.noise.scale import inverse_density
from jaxcpd.result.frozen import Stacked
from jaxcpd.result.subjects import Subject


@dataclass(frozen=True)
class Quantile(Model):
    """The check loss about each column's quantile at `level`, by default the median.

    It is divided by level (1 - level) / density, so that gains behave like a likelihood's.

    Attributes:
        level: From 0 to 1.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.mean(n=200, changes=[80], size=4)
    >>> cpd.pelt(X, model=Quantile(0.75)).change_points
    array([79])
    """

    level: float = 0.5
    assumes, offset_on = WHITE, "level"
    subject = Subject.QUANTILE

    def __post_init__(self) -> None:
        options.probability("level", self.level)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        values, q = series.X.values.astype(np.float64), self.level
        centre = np.median(values, axis=0)
        units = q * (1 - q) * inverse_density(values - centre, q)
        varying, units = int((units > 0).sum()), np.where(units > 0, units, 1)

        def describe(bounds: Ints, fits: Floats) -> Description:
            quantiles, lengths = centre + units * fits, np.diff(bounds)
            columns = changed_columns(fits, 1 / (q * (1 - q) * lengths[:, None]))
            residuals = values - np.repeat(quantiles, lengths, axis=0)
            return Description(Stacked(quantile=quantiles), columns, residuals)

        return Problem(
            family=CheckLoss(q),
            rows=(values - centre) / units,
            dimension=max(varying, 1),
            min_size=math.ceil(4 / min(q, 1 - q)),
            describe=describe,
        )
