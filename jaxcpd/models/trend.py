"""A piecewise linear trend."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcpd.arrays import Fits, Ints
from jaxcpd.inference.assumptions import WHITE_GAUSSIAN
from jaxcpd.inputs import options
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.models.linear import weighted_problem
from jaxcpd.noise.covariance import Noise, rice


@dataclass(frozen=True)
class Trend(Model):
    """Each column is intercept + slope * row between changes.

    Attributes:
        noise: "rice" estimates it from second differences; or as known, like `Mean`'s.
        continuous: Whether the lines must meet at every change. Only `detect` can fit that.
    """

    noise: Any = "rice"
    continuous: bool = False
    assumes = WHITE_GAUSSIAN
    takes_weights, offset_on = True, "level"

    def __post_init__(self) -> None:
        vars(self).update(
            noise=options.noise(self.noise, ["rice"]),
            continuous=options.flag("continuous", self.continuous),
        )

    def __repr__(self) -> str:
        """Programs compare `settings["model"]`, so the default stays as it was written."""
        return f"Trend(noise={self.noise!r}{', continuous=True' * self.continuous})"

    def prepare(self, series: Series, placement: Placement) -> Problem:
        if self.continuous:
            raise ValueError(
                "Lines that meet tie the segments together, so no cost of one segment fits them. "
                'Use detect with noise="auto", or leave continuous out.'
            )
        values, noise = series.X.values.astype(np.float64), self.noise
        if isinstance(noise, str) and series.X.weights is None:
            steps = rice(np.diff(values, axis=0) if len(values) > 1 else values)
            noise = Noise(steps.scale / 3**0.5, steps.correlation)
        time = np.arange(len(values), dtype=np.float64)[:, None]
        problem = weighted_problem(time, values, series.X.weights, True, noise, by_response=True)

        def describe(bounds: Ints, fits: Fits) -> Description:
            params, columns, residuals = problem.describe(bounds, fits)
            pairs = ((np.ravel(fit["intercept"]), fit["coefficients"].ravel()) for fit in params)
            lines = [{"intercept": intercept, "slope": slope} for intercept, slope in pairs]
            return Description(lines, columns, residuals)

        return replace(problem, describe=describe)
