"""Logistic and Poisson regression."""

from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Fits, Floats, Ints
from jaxcpd.costs.families import open_box
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs import options
from jaxcpd.inputs.design import Design
from jaxcpd.inputs.table import Series, Table
from jaxcpd.models.contract import Description, Model, Placement, Problem
from jaxcpd.solvers.linear_losses import LinearLoss


@dataclass(frozen=True)
class LogisticLoss(LinearLoss):
    def value(self, eta: Array, row: Array) -> Array:
        high = eta[0] > 0  # log(1 + e^eta) from the side where it cannot overflow
        return jnp.log(1 + jnp.exp(jnp.where(high, -eta[0], eta[0]))) + (high - row[-1]) * eta[0]


@dataclass(frozen=True)
class PoissonLoss(LinearLoss):
    def value(self, eta: Array, row: Array) -> Array:
        return jnp.exp(eta[0]) - row[-1] * eta[0] + row[-2]  # the last term is log(y!)


@dataclass(frozen=True)
class GLM(Model):
    intercept: bool = True
    needs_y = None

    def __post_init__(self) -> None:
        options.flag("intercept", self.intercept)

    def bound_on_theta(self, series: Series, bound: Any, default: float) -> Floats:
        design = self._parts(*series)[0]
        slopes = options.bounds(bound, design.constants.shape, default)
        return np.append([default] * design.intercept, slopes[design.used] * design.scale)

    def _parts(self, X: Table, y: Table | None) -> tuple[Design, Table]:
        """Without y, X is the response and its level is all that can change."""
        if y is None:
            X.require_one_column(type(self).__name__, "Pass the response as y")
            return Design.of(np.zeros((X.shape[0], 0)), True), X
        y.require_one_column(type(self).__name__, "Fit one response at a time")
        design = Design.of(X.values, self.intercept)
        if design.with_ones.size == 0:
            raise ValueError("X holds only zeros, so there is nothing to fit. Set intercept=True.")
        return design, y


@dataclass(frozen=True)
class Binomial(GLM):
    """Logistic regression of a y from 0 to 1. Without y, the rate of the 0s and 1s in X."""

    def prepare(self, series: Series, placement: Placement) -> Problem:
        design, response = self._parts(*series)
        values = response.values.astype(np.float64)
        response.require((values >= 0) & (values <= 1), "Binomial needs values from 0 to 1")
        theta = np.zeros(design.intercept + len(design.used))
        return _problem(LogisticLoss, design, values, theta, lambda eta: (1 + np.tanh(eta / 2)) / 2)


@dataclass(frozen=True)
class Poisson(GLM):
    """Poisson regression of counts y with a log link. Without y, the rate of the counts in X."""

    def prepare(self, series: Series, placement: Placement) -> Problem:
        design, response = self._parts(*series)
        counts = response.values[:, 0].astype(np.float64)
        response.require(counts[:, None] >= 0, "Poisson needs counts of at least 0")
        distinct, which = np.unique(counts, return_inverse=True)
        log_factorials = np.array([lgamma(count + 1) for count in distinct.tolist()])[which]
        theta = np.zeros(design.intercept + len(design.used))
        theta[0] = design.intercept * np.log(counts.mean() + 1e-3)
        tail = np.column_stack([log_factorials, counts])
        return _problem(PoissonLoss, design, tail, theta, np.exp)


def _problem(
    kind: type[LinearLoss],
    design: Design,
    tail: Floats,
    theta: Floats,
    mean: Callable[[Floats], Floats],
) -> Problem:
    first_slope = int(design.intercept)

    def describe(bounds: Ints, fits: Fits) -> Description:
        thetas, curvatures, *_ = (np.stack(field) for field in zip(*fits, strict=True))
        regressors = design.with_ones
        eta = list(map(np.matmul, np.split(regressors, bounds[1:-1]), thetas))
        variances = np.ones_like(thetas) / np.diff(bounds)[:, None]
        if curvatures.size:
            variances = np.einsum("kii->ki", np.linalg.pinv(curvatures, hermitian=True))
        evidence = [design.per_column(x[:, first_slope:]) for x in (thetas, variances)]
        columns = changed_columns(*(evidence if len(design.constants) else (thetas, variances)))
        residuals = tail[:, -1] - mean(np.concatenate(eta))
        return Description([design.params(theta) for theta in thetas], columns, residuals[:, None])

    dimension = design.dimension()
    return Problem(
        family=kind(len(theta), len(design.used), design.intercept),
        rows=np.hstack([design.values, tail]),
        dimension=dimension,
        min_size=4 * dimension + 6,
        describe=describe,
        box=open_box(theta),
    )
