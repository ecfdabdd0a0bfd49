"""Least squares with one noise level for the whole series: on given columns, or on the past."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Fits, Floats, Ints, root_mean_square
from jaxcpd.costs.rounding import is_collinear
from jaxcpd.hints import KnownNoise
from jaxcpd.inference.assumptions import WHITE_GAUSSIAN
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs import options
from jaxcpd.inputs.design import Design, lagged, standard_regressors
from jaxcpd.messages import worded
from jaxcpd.models.contract import (
    Description,
    Model,
    Placement,
    Problem,
    Remarks,
    Series,
    TracedProblem,
)
from jaxcpd.noise.covariance import Noise, above_rounding
from jaxcpd.noise.regression import generalised_rice, traced_generalised_rice
from jaxcpd.result.subjects import Subject
from jaxcpd.stats.moments import LeastSquares


@dataclass(frozen=True)
class Linear(Model):
    """y = intercept + X b + noise, for one response or several. The cost is RSS / (2 sigma^2).

    Attributes:
        intercept: Whether to fit one. A constant column of X serves as one in any case.
        noise: "rice" for the generalised Rice estimate; or the known standard deviation, one for
            each response, or their covariance matrix.

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.linear(n=300, p=3, changes=[100, 220], seed=1)
    >>> cpd.pelt(X, y, model=Linear()).change_points
    array([101, 220])
    """

    intercept: bool = True
    noise: Literal["rice"] | KnownNoise = "rice"
    needs_y = True
    assumes = WHITE_GAUSSIAN
    takes_weights, offset_on = True, "level"
    subject = Subject.COEFFICIENT

    def __post_init__(self) -> None:
        options.flag("intercept", self.intercept)
        vars(self).update(noise=options.noise(self.noise, ["rice"]))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        X, y = series
        assert y is not None
        return weighted_problem(X.values, y.values, X.weights, self.intercept, self.noise)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        assert y is not None
        return traced_regression(
            X, y.reshape(len(y), -1).astype(X.dtype), self.intercept, self.noise
        )


@dataclass(frozen=True)
class VAR(Model):
    """Each column regressed on `order` past rows of all columns.

    `coefficients[k, i, j]` is the effect of column j at lag k + 1 on column i.

    Attributes:
        order: How many lags.
        intercept, noise: As in `Linear`.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.var(n=400, changes=[200])
    >>> cpd.pelt(X, model=VAR(order=1)).change_points
    array([204])
    """

    order: int = 1
    intercept: bool = True
    noise: Literal["rice"] | KnownNoise = "rice"
    assumes = WHITE_GAUSSIAN
    subject = Subject.DYNAMICS

    def __post_init__(self) -> None:
        options.flag("intercept", self.intercept)
        order = options.integer("order", self.order, 1)
        vars(self).update(order=order, noise=options.noise(self.noise, ["rice"]))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        (n, p), values = series.X.shape, series.X.values.astype(np.float64)
        lag = min(self.order, n - 1)
        past = lagged(values, self.order)[lag:]
        problem = regression_problem(
            past, values[lag:], self.intercept, self.noise, by_response=True
        )

        def describe(bounds: Ints, fits: Fits) -> Description:
            params, columns, residuals = problem.describe(bounds, fits)
            shaped = [self._shaped(fit["intercept"], fit["coefficients"], p) for fit in params]
            return Description(shaped, columns, residuals)

        return replace(problem, lag=lag, describe=describe)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        lag = min(self.order, len(X) - 1)
        return traced_regression(lagged(X, self.order)[lag:], X[lag:], self.intercept, self.noise)

    def _shaped(self, intercept: Floats, coefficients: Floats, p: int) -> dict[str, Any]:
        by_lag = coefficients.reshape(self.order, p, p).mT
        return {"intercept": np.atleast_1d(intercept), "coefficients": by_lag}


@dataclass(frozen=True)
class AR(VAR):
    """One column regressed on its `order` past values; `coefficients` starts at lag 1.

    Attributes:
        order, intercept, noise: As in `VAR`.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.ar(n=400, changes=[200])
    >>> cpd.pelt(X, model=AR(order=1)).change_points
    array([195])
    """

    def prepare(self, series: Series, placement: Placement) -> Problem:
        series.X.require_one_column("AR", worded("Use {model=var}"))
        return super().prepare(series, placement)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        if X.shape[1] > 1:
            raise ValueError(
                worded("AR takes one column, and X has {}. Use {model=var}.", X.shape[1])
            )
        return super().prepare_traced(X, y)

    def _shaped(self, intercept: Floats, coefficients: Floats, p: int) -> dict[str, Any]:
        return {"intercept": intercept, "coefficients": coefficients}


def weighted_problem(
    X: Floats,
    Y: Floats,
    weights: Floats | None,
    intercept: bool,
    noise: Any,
    by_response: bool = False,
) -> Problem:
    """A row's variance is the noise's over its weight, so rows times sqrt(weight) are alike."""
    if weights is None:
        return regression_problem(X, Y, intercept, noise, by_response)
    if not weights.all():
        raise ValueError(f"Least squares needs weights above 0, and row {weights.argmin()} has 0.")
    root, first = np.sqrt(weights)[:, None], int(intercept)
    x_centre, y_centre = (intercept * (weights @ a) / weights.sum() for a in (X, Y))
    centred = (X - x_centre) * ((np.ptp(X, axis=0) > 0) | (not intercept))
    regressors = root * np.column_stack([np.ones((len(X), first)), centred])
    problem = regression_problem(regressors, root * (Y - y_centre), False, noise, by_response)

    def in_own_units(fit: Mapping[str, Any]) -> dict[str, Any]:
        level, slopes = fit["coefficients"][:first].sum(axis=0), fit["coefficients"][first:]
        level = level + y_centre.reshape(np.shape(level)) - x_centre @ slopes
        return {"intercept": level, "coefficients": slopes}

    def describe(bounds: Ints, fits: Fits) -> Description:
        params, columns, residuals = problem.describe(bounds, fits)
        if not by_response:
            columns = [changed[changed >= first] - first for changed in columns]
        assert residuals is not None
        return Description(list(map(in_own_units, params)), columns, residuals / root)

    return replace(problem, describe=describe)


def regression_problem(
    X: Floats, Y: Floats, intercept: bool, setting: Any, by_response: bool = False
) -> Problem:
    """A change's columns are those of X, or `by_response` those of Y."""
    design = Design.of(X, intercept)
    regressors, r, k = design.with_ones, len(design.used), Y.shape[1]
    offset = Y.mean(axis=0, dtype=np.float64) if design.intercept else np.zeros(k)
    centred = np.where((Y.min(axis=0) == Y.max(axis=0)) & design.intercept, 0, Y - offset)
    unit = root_mean_square(centred)
    standard = centred / unit
    if isinstance(setting, str):
        noise = generalised_rice(regressors, standard)
    else:
        noise = setting if isinstance(setting, Noise) else Noise.given(setting, k)
        noise = replace(noise, scale=noise.scale / unit)
    noise, approximations = above_rounding(noise, standard)
    responses, rank = noise.whitened(standard)

    def describe(bounds: Ints, fits: Fits) -> Description:
        thetas, variances, residuals = [], [], np.empty_like(standard)
        for start, end in pairwise(bounds):
            inverse = np.linalg.pinv(regressors[start:end], 1e-10)
            thetas.append(inverse @ standard[start:end])
            variances.append(np.outer((inverse**2).sum(axis=1), noise.scale**2))
            residuals[start:end] = standard[start:end] - regressors[start:end] @ thetas[-1]
        evidence = np.stack(thetas), np.stack(variances)
        if by_response:
            columns = changed_columns(*(x.mT for x in evidence))
        else:
            slopes = slice(int(design.intercept), None)
            columns = changed_columns(*(design.per_column(x[:, slopes]) for x in evidence))
        single = 0 if k == 1 else slice(None)
        params = [design.params((theta * unit)[:, single], offset[single]) for theta in thetas]
        return Description(params, columns, residuals * unit)

    coefficients = max(design.dimension(), 1)
    return Problem(
        family=LeastSquares(r, design.intercept),
        rows=np.hstack([design.values, responses]),
        dimension=coefficients * max(int(rank), 1),
        min_size=_min_size(coefficients),
        describe=describe,
        remarks=Remarks(approximations),
    )


def traced_regression(X: Array, Y: Array, intercept: bool, setting: Any) -> TracedProblem:
    (n, r), k = X.shape, Y.shape[1]
    regressors = standard_regressors(X, intercept)
    centred = Y - Y.mean(axis=0, keepdims=True) if intercept else Y
    is_degenerate = is_collinear(regressors) | (jnp.ptp(X, axis=0) == 0).any()
    if isinstance(setting, str):
        with_ones = jnp.hstack([jnp.ones((n, int(intercept)), X.dtype), regressors])
        noise, is_regular = traced_generalised_rice(with_ones, centred)
        is_degenerate |= ~is_regular
    else:
        noise = setting if isinstance(setting, Noise) else Noise.given(setting, k)
    responses, rank = noise.whitened(centred, jnp)
    rows, coefficients = jnp.hstack([regressors, responses]), r + intercept
    family = LeastSquares(r, intercept)
    dimension = coefficients * jnp.maximum(rank, 1)
    return TracedProblem(
        family, rows, dimension, _min_size(coefficients), is_degenerate | (rank < k)
    )


def _min_size(coefficients: int) -> int:
    return 2 * coefficients + 3
