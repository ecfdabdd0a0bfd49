"""A change in the mean, with one noise covariance for the whole series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Fits, Floats, Ints, segment_means
from jaxcpd.hints import KnownNoise
from jaxcpd.inference.assumptions import WHITE_GAUSSIAN
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs import options
from jaxcpd.inputs.stack import Stack
from jaxcpd.inputs.table import Resident
from jaxcpd.models.contract import (
    Describe,
    Description,
    Model,
    Placement,
    Problem,
    Series,
    TracedProblem,
)
from jaxcpd.models.linear import weighted_problem
from jaxcpd.noise.covariance import estimated_noise
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.moments import LeastSquares

COST = LeastSquares(0)


@dataclass(frozen=True)
class Mean(Model):
    """Gaussian noise about a piecewise constant mean. The cost is RSS / 2 in noise units.

    Attributes:
        noise: "rice" estimates the covariance from first differences, and only its diagonal with
            under ten rows per column. "mad" estimates each column's scale robustly. "auto" allows
            for dependence and spikes, as `detect` does. Or the known standard deviation, one for
            each column, or a covariance matrix. "rice" is raised to allow for its own error.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.mean(n=200, changes=[80], size=4)
    >>> cpd.pelt(X, model=Mean(noise=1.0)).change_points
    array([80])
    """

    noise: Literal["rice", "mad", "auto"] | KnownNoise = "rice"
    assumes = WHITE_GAUSSIAN
    takes_weights, offset_on = True, "level"

    def __post_init__(self) -> None:
        vars(self).update(noise=options.noise(self.noise, ["rice", "mad", "auto"]))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        values, weights = series.X.values, series.X.weights
        if weights is not None:
            return _weighted(values, weights, self.noise)
        noise = estimated_noise(self.noise, values)
        rows, rank = noise.whitened(values - values.mean(axis=0, dtype=np.float64))
        return mean_problem(values, rows, rank, noise.scale)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        if self.noise == "auto":
            raise ValueError('noise="auto" cannot be traced. Use "rice", "mad" or known values.')
        shifted, p = X - X[:1], X.shape[1]
        noise = estimated_noise(self.noise, X, jnp)
        rows, rank = noise.whitened(shifted - shifted.mean(axis=0, keepdims=True), jnp)
        return TracedProblem(COST, rows, jnp.maximum(rank, 1), _min_size(p), rank < p)

    def prepare_all(self, batch: Sequence[Series], placement: Placement) -> list[Problem]:
        """A stack's rows stay on the device, and its segments' means come from their fits."""
        if not isinstance(batch, Stack):
            return super().prepare_all(batch, placement)
        rows, *small = _whitened(self.noise, batch.values, batch.lengths)
        centres, scales, colourings, ranks, magnitudes = (np.asarray(x, float) for x in small)
        placement.require_precision(magnitudes.max())

        origins = batch.origins + centres[: len(batch)]

        def describe(i: int, bounds: Ints, fits: Fits) -> Description:
            standard = fits @ colourings[i] if colourings.size else fits
            return _described(origins[i] + scales[i] * standard, bounds, scales[i])

        each = enumerate(zip(batch.series, ranks.astype(int).tolist(), strict=False))
        return [
            _problem(partial(describe, i), Resident(rows, i, X.shape), rank)
            for i, ((X, _), rank) in each
        ]


def _weighted(values: Floats, weights: Floats, noise: Any) -> Problem:
    problem = weighted_problem(values[:, :0], values, weights, True, noise, by_response=True)

    def describe(bounds: Ints, fits: Fits) -> Description:
        params, columns, residuals = problem.describe(bounds, fits)
        means = np.array([np.ravel(fit["intercept"]) for fit in params])
        return Description(Stacked(mean=means), columns, residuals)

    return replace(problem, describe=describe)


def mean_problem(values: Floats, rows: Floats, rank: int, scale: Floats) -> Problem:
    """Seek changes in the mean of whitened `rows`, and describe them by the means of `values`."""

    def describe(bounds: Ints, fits: Fits) -> Description:
        return _described(segment_means(values, bounds), bounds, scale)

    return _problem(describe, rows, int(rank))


def _described(means: Floats, bounds: Ints, scale: Floats) -> Description:
    standard = means / np.where(scale > 0, scale, np.inf)
    columns = changed_columns(standard, 1 / np.diff(bounds)[:, None])
    return Description(Stacked(mean=means), columns, None)


def _problem(describe: Describe, rows: AnyArray, rank: int) -> Problem:
    return Problem(
        family=COST,
        rows=rows,
        dimension=max(rank, 1),
        min_size=_min_size(rank),
        describe=describe,
    )


def _min_size(rank: int) -> int:
    """The mbic adjustment makes a short segment with many parameters too cheap."""
    return 2 if rank <= 2 else 5


@kernel("setting")
def _whitened(setting: Any, values: Array, lengths: Array) -> tuple[Array, ...]:
    """Return the rows; then the centre, scales, way back, rank, and size of the sums of squares."""

    def of_series(X: Array, n: Array) -> tuple[Array, ...]:
        noise = estimated_noise(setting, X, jnp, n)
        is_data = (jnp.arange(len(X)) < n)[:, None]
        centre = (X * is_data).sum(axis=0, keepdims=True) / n
        rows, rank = noise.whitened((X - centre) * is_data, jnp)
        # A first row far from the others rounds them all, and so does a nearly redundant column.
        offset = centre[0] / jnp.where(noise.scale > 0, noise.scale, jnp.inf)
        magnitude, colouring = (rows**2).sum() + (offset**2).max(), jnp.zeros(0)
        if noise.correlation is not None:
            eigenvalues, axes = noise.principal_axes(jnp)
            magnitude += n / eigenvalues[0]
            colouring = jnp.sqrt(eigenvalues)[:, None] * axes.T
        return rows, centre[0], jnp.asarray(noise.scale), colouring, jnp.asarray(rank), magnitude

    return jax.vmap(of_series)(values, lengths)
