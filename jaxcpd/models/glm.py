"""Logistic and Poisson regression."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from math import lgamma
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.arrays import Fits, Floats, Ints
from jaxcpd.costs.families import open_box
from jaxcpd.costs.rounding import is_collinear
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs import options
from jaxcpd.inputs.design import Design, standard_regressors
from jaxcpd.inputs.table import Series, Table
from jaxcpd.messages import worded
from jaxcpd.models.contract import Description, Model, Placement, Problem, Remarks, TracedProblem
from jaxcpd.noise.dispersion import Moments, pearson_dispersion
from jaxcpd.result.subjects import Subject
from jaxcpd.solvers.linear_losses import LinearLoss

PLAIN_DISPERSION = 1.2
RICH_INFORMATION = 10.0  # the variance of a row's count, from which it is nearly Gaussian


@dataclass(frozen=True)
class GlmLoss(LinearLoss):
    """A row is its regressors; its offset and weight, if `weighted`; a constant of the loss; y."""

    weighted: bool

    def value(self, eta: Array, row: Array) -> Array:
        if not self.weighted:
            return self.of_one_trial(eta[0], row[-1]) + row[-2]
        return row[-3] * self.of_one_trial(eta[0] + row[-4], row[-1]) + row[-2]

    @abstractmethod
    def of_one_trial(self, eta: Array, y: Array) -> Array: ...


@dataclass(frozen=True)
class LogisticLoss(GlmLoss):
    def of_one_trial(self, eta: Array, y: Array) -> Array:
        high = eta > 0  # log(1 + e^eta) from the side where it cannot overflow
        return jnp.log(1 + jnp.exp(jnp.where(high, -eta, eta))) + (high - y) * eta


@dataclass(frozen=True)
class PoissonLoss(GlmLoss):
    def of_one_trial(self, eta: Array, y: Array) -> Array:
        return jnp.exp(eta) - y * eta


@dataclass(frozen=True)
class GLM(Model):
    intercept: bool = True
    dispersion: float | Literal["estimate"] = field(default=1.0, repr=False)
    needs_y = None
    takes_weights, offset_on = True, "predictor"

    def __post_init__(self) -> None:
        options.flag("intercept", self.intercept)
        if isinstance(self.dispersion, str):
            options.choice("dispersion", self.dispersion, ["estimate"], "a number")
        else:
            vars(self).update(dispersion=options.positive("dispersion", self.dispersion))

    def _variance_at(self, mean: Floats) -> Floats:
        """Return the variance of one trial."""
        return mean * (1 - mean) if isinstance(self, Binomial) else mean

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
            raise ValueError(
                worded(
                    "X holds only zeros, so there is nothing to fit. Set {intercept=}.",
                    intercept=True,
                )
            )
        return design, y

    def _traced_parts(self, X: Array, y: Array | None) -> tuple[Array, Array]:
        """Return the regressors, and the response as a vector."""
        response = X if y is None else y
        if response.size != len(X):
            raise ValueError(f"{type(self).__name__} takes one column of responses. Pass it as y.")
        return X[:, :0] if y is None else X, response.ravel().astype(X.dtype)

    def _traced(
        self, kind: type[GlmLoss], X: Array, y: Array, constants: Array, level: Array | float
    ) -> TracedProblem:
        if isinstance(self.dispersion, str):
            raise ValueError('dispersion="estimate" cannot be traced. Give a number.')
        r, weighted = X.shape[1], self.dispersion != 1
        intercept = self.intercept or r == 0
        regressors = standard_regressors(X, intercept)
        weights = jnp.full_like(y, 1 / self.dispersion)
        tail = [0 * y, weights] * weighted + [weights * constants, y]
        theta = jnp.zeros(r + intercept, X.dtype).at[0].set(intercept * level)
        return TracedProblem(
            family=kind(len(theta), r, intercept, weighted),
            rows=jnp.column_stack([regressors, *tail]),
            dimension=len(theta),
            min_size=_min_size(len(theta)),
            is_degenerate=is_collinear(regressors) | (jnp.ptp(X, axis=0) == 0).any(),
            box=open_box(theta),
        )

    def _dispersion(self, data: "Data", moments: Moments) -> tuple[float, str | None]:
        """Return the dispersion to use, and a warning if the data plainly has more."""
        design, y, weights, offset, first = data
        if self.dispersion not in (1, "estimate"):
            return float(self.dispersion), None
        if isinstance(self, Binomial) and (weights == 1).all() and np.isin(y, (0, 1)).all():
            return 1.0, None  # the mean fixes such a variance
        estimate, error = pearson_dispersion(design.with_ones, y, weights, offset, first, moments)
        if self.dispersion == "estimate":
            are_counts = np.allclose(weights * y, np.round(weights * y))
            is_plain = abs(estimate - 1) > 2 * error and (estimate > 1 or not are_counts)
            return max(estimate, 1e-9) if is_plain else 1.0, None
        warning = worded(
            "The data varies {:.3g} times as much as the model allows, so some changes "
            "may be false. {method=detect}, or {dispersion=estimate}, allows for that.",
            estimate,
        )
        return 1.0, warning if estimate > PLAIN_DISPERSION + 3 * error else None


class Data(NamedTuple):
    design: Design
    y: Floats
    weights: Floats
    offset: Floats
    first: Floats  # theta

    @staticmethod
    def of(design: Design, response: Table, X: Table) -> "Data":
        y = response.values[:, 0].astype(np.float64)
        weights = np.ones(len(y)) if X.weights is None else X.weights
        offset = np.zeros(len(y)) if X.offset is None else X.offset
        return Data(design, y, weights, offset, np.zeros(design.intercept + len(design.used)))


@dataclass(frozen=True)
class Binomial(GLM):
    """Logistic regression of a y from 0 to 1: the share of successes among `weights=` trials.

    Without y, the rate in X.

    Attributes:
        intercept: Whether to fit one.
        dispersion: The variance over the binomial's, by which costs are divided; or "estimate".

    >>> import jaxcpd as cpd
    >>> shares = [0.10, 0.12, 0.09, 0.11] * 5 + [0.30, 0.28, 0.31, 0.29] * 5
    >>> cpd.pelt(shares, model=Binomial(), weights=[100] * 40).change_points
    array([20])
    """

    subject = Subject.PROBABILITY

    def prepare(self, series: Series, placement: Placement) -> Problem:
        design, response = self._parts(*series)
        data, values = Data.of(design, response, series.X), response.values
        rule = "With the trials as weights, Binomial needs shares from 0 to 1"
        response.require((values >= 0) & (values <= 1), rule)
        data.first[0] = -data.offset.mean() * design.intercept
        problem = _problem(self, LogisticLoss, data, 0 * data.y, _logistic_moments)
        if series.X.weights is not None or np.isin(data.y, (0, 1)).all():
            return problem
        note = (
            "The values are shares, but their numbers of trials are unknown. Give them as weights."
        )
        return replace(problem, remarks=replace(problem.remarks, notes=(note,)))

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        X, y = self._traced_parts(X, y)
        problem = self._traced(LogisticLoss, X, y, 0 * y, 0.0)
        return problem._replace(is_invalid=((y < 0) | (y > 1)).any())


@dataclass(frozen=True)
class Poisson(GLM):
    """Poisson regression of counts y with a log link; `offset=` is the log of their exposure.

    Without y, the rate of the counts in X.

    Attributes:
        intercept: Whether to fit one.
        dispersion: The variance over the mean, by which costs are divided; or "estimate".

    >>> import jaxcpd as cpd
    >>> counts = [2, 4, 1, 3] * 5 + [9, 12, 8, 11] * 5
    >>> cpd.pelt(counts, model=Poisson()).change_points
    array([20])
    """

    subject = Subject.RATE

    def prepare(self, series: Series, placement: Placement) -> Problem:
        design, response = self._parts(*series)
        response.require(response.values >= 0, "Poisson needs counts of at least 0")
        data = Data.of(design, response, series.X)
        if abs(data.offset).max() > 100:
            raise ValueError(
                worded("{offset} is on the scale of the linear predictor. Pass log(exposure).")
            )
        distinct, which = np.unique(data.y, return_inverse=True)
        log_factorials = np.array([lgamma(count + 1) for count in distinct.tolist()])[which]
        rate = (data.y.mean() + 1e-3) / np.exp(data.offset).mean()
        data.first[0] = design.intercept * np.log(rate)
        return _problem(self, PoissonLoss, data, log_factorials, _poisson_moments)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        X, y = self._traced_parts(X, y)
        counts = jnp.maximum(y, 0)
        level = jnp.log(counts.mean() + 1e-3)
        problem = self._traced(PoissonLoss, X, counts, lax.lgamma(counts + 1), level)
        return problem._replace(is_invalid=(y < 0).any())


def _min_size(dimension: int) -> int:
    return 4 * dimension + 6


def _min_size_for(dimension: int, information: Floats) -> int:
    """Rows of many events each need not be many, so a short series of them gets short segments."""
    if np.median(information) < RICH_INFORMATION:
        return _min_size(dimension)
    return int(np.clip(len(information) // 10, 2 * dimension + 1, _min_size(dimension)))


def _logistic_moments(eta: Floats) -> tuple[Floats, Floats]:
    probability = (1 + np.tanh(eta / 2)) / 2
    return probability, probability * (1 - probability)


def _poisson_moments(eta: Floats) -> tuple[Floats, Floats]:
    return (np.exp(eta),) * 2


def _problem(
    model: GLM, kind: type[GlmLoss], data: Data, constants: Floats, moments: Moments
) -> Problem:
    design, y, weights, offset, theta = data
    dispersion, warning = model._dispersion(data, moments)
    weights = weights / dispersion
    weighted = bool(offset.any() or (weights != 1).any())
    tail = [offset, weights] * weighted + [weights * constants, y]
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
        residuals = y - moments(np.concatenate(eta) + offset)[0]
        return Description([design.params(theta) for theta in thetas], columns, residuals[:, None])

    dimension = design.dimension()
    return Problem(
        family=kind(len(theta), len(design.used), design.intercept, weighted),
        rows=np.column_stack([design.values, *tail]),
        dimension=dimension,
        min_size=_min_size_for(dimension, weights * model._variance_at(y)),
        describe=describe,
        box=open_box(theta),
        warning=warning,
        remarks=Remarks(settings={"dispersion": dispersion}),
    )
