"""A piecewise linear trend."""

from dataclasses import dataclass, replace
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Fits, Ints
from jaxcpd.hints import KnownNoise
from jaxcpd.inference.assumptions import WHITE_GAUSSIAN
from jaxcpd.inputs import options
from jaxcpd.messages import worded
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series, TracedProblem
from jaxcpd.models.linear import traced_regression, weighted_problem
from jaxcpd.noise.covariance import Noise, rice
from jaxcpd.result.subjects import Subject
from jaxcpd.stats.along_time import namespace


@dataclass(frozen=True)
class Trend(Model):
    """Each column is intercept + slope * row between changes.

    Attributes:
        noise: "rice" estimates it from second differences; or as known, like `Mean`'s.
        continuous: Whether the lines must meet at every change. Only `detect` can fit that.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.trend(n=200, changes=[80], slope=0.5)
    >>> cpd.detect(X, model=Trend(continuous=True)).change_points
    array([80])
    """

    noise: Literal["rice"] | KnownNoise = "rice"
    continuous: bool = False
    assumes = WHITE_GAUSSIAN
    takes_weights, offset_on = True, "level"
    subject = Subject.SLOPE

    def __post_init__(self) -> None:
        vars(self).update(
            noise=options.noise(self.noise, ["rice"]),
            continuous=options.flag("continuous", self.continuous),
        )

    def __repr__(self) -> str:
        """Programs compare `settings["model"]`, so the default stays as it was written."""
        return f"Trend(noise={self.noise!r}{', continuous=True' * self.continuous})"

    def prepare(self, series: Series, placement: Placement) -> Problem:
        self._require_separable()
        values = series.X.values.astype(np.float64)
        noise: KnownNoise | Noise = self.noise
        if isinstance(noise, str) and series.X.weights is None:
            noise = _from_second_differences(values)
        time = np.arange(len(values), dtype=np.float64)[:, None]
        problem = weighted_problem(time, values, series.X.weights, True, noise, by_response=True)

        def describe(bounds: Ints, fits: Fits) -> Description:
            params, columns, residuals = problem.describe(bounds, fits)
            pairs = ((np.ravel(fit["intercept"]), fit["coefficients"].ravel()) for fit in params)
            lines = [{"intercept": intercept, "slope": slope} for intercept, slope in pairs]
            return Description(lines, columns, residuals)

        return replace(problem, describe=describe)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        self._require_separable()
        noise = _from_second_differences(X) if isinstance(self.noise, str) else self.noise
        return traced_regression(jnp.arange(len(X), dtype=X.dtype)[:, None], X, True, noise)

    def _require_separable(self) -> None:
        if self.continuous:
            raise ValueError(
                worded(
                    "Lines that meet tie the segments together, so no cost of one segment fits "
                    "them. Use detect with {noise=auto}, or leave {continuous} out."
                )
            )


def _from_second_differences(values: AnyArray) -> Noise:
    xp = namespace(values)
    steps = rice(xp.diff(values, axis=0) if len(values) > 1 else values, xp)
    return Noise(steps.scale / 3**0.5, steps.correlation)
