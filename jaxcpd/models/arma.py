"""ARMA and ARIMA, by the conditional Gaussian likelihood."""

import math
from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Fits, Floats, Ints, root_mean_square
from jaxcpd.costs.families import open_box
from jaxcpd.inference.assumptions import GAUSSIAN_SEGMENTS
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.inputs.design import lagged
from jaxcpd.messages import worded
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.noise.regression import innovation_variance
from jaxcpd.noise.scale import smallest_spread
from jaxcpd.result.subjects import Subject
from jaxcpd.solvers.linear_losses import gaussian
from jaxcpd.solvers.loss import Loss

LARGEST_REFLECTION = 0.995  # keeps the moving average invertible


@dataclass(frozen=True)
class ARMA(Model):
    """x_t = sum ar_i x_(t-i) + e_t + sum ma_j e_(t-j), with each segment's own variance.

    x is the series less its overall mean. A segment's recursion starts from zeros, as in fastcpd,
    unless the past explains over half the variance. Then zeros would be far off: it starts from
    the p values before it, so the first p rows serve only as history, and from the residuals of a
    long autoregression. The moving average is kept invertible.

    Attributes:
        order: (p, q). A moving average is (0, q).
        common_variance: Whether one variance, from `jaxcpd.variance.arma`, serves all segments.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.arma(n=400, changes=[200])
    >>> cpd.pelt(X, model=ARMA(order=(1, 1))).change_points
    array([202])
    """

    order: tuple[int, int] = (1, 1)
    common_variance: bool = field(default=False, repr=False)
    assumes = GAUSSIAN_SEGMENTS
    subject = Subject.DYNAMICS

    def __post_init__(self) -> None:
        vars(self).update(order=options.orders(self.order, "p, q"))
        options.flag("common_variance", self.common_variance)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        series.X.require_one_column("ARMA", worded("Use {model=var}"))
        return _problem(series.X.values.astype(np.float64), *self.order, self.common_variance)


@dataclass(frozen=True)
class ARIMA(Model):
    """`ARMA` on the series differenced d times.

    Attributes:
        order: (p, d, q).

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.arima(n=400, changes=[200])
    >>> cpd.pelt(X, model=ARIMA(order=(1, 1, 1))).change_points
    array([202])
    """

    order: tuple[int, int, int] = (1, 1, 0)
    assumes = GAUSSIAN_SEGMENTS
    subject = Subject.DYNAMICS

    def __post_init__(self) -> None:
        vars(self).update(order=options.orders(self.order, "p, d, q"))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        series.X.require_one_column("ARIMA", worded("Use {model=var}"))
        (p, d, q), values = self.order, series.X.values.astype(np.float64)
        lag = min(d, len(values) - 1)
        problem = _problem(np.diff(values, lag, axis=0), p, q, common_variance=False)
        return replace(problem, lag=lag + problem.lag)


@dataclass(frozen=True)
class ArmaLoss(Loss):
    """theta is (ar, the MA's reflection coefficients, log variance); eta is (e_t, log variance).

    The state is the p past values and then the q past residuals. A row is x_t and a first state.
    """

    p: int
    q: int
    recursive = reports_rows = True

    def first_state(self, row: Array) -> Array:
        return row[1:]

    def predict(self, theta: Array, state: Array, row: Array) -> tuple[Array, Array]:
        weights = [*theta[: self.p], *moving_average(theta[self.p : -1])]
        residual = row[0] - sum(w * past for w, past in zip(weights, state, strict=True))
        values = jnp.concatenate([row[:1], state])[: self.p]
        residuals = jnp.concatenate([residual[None], state[self.p :]])[: self.q]
        return jnp.stack([residual, theta[-1]]), jnp.concatenate([values, residuals])

    def value(self, eta: Array, row: Array) -> Array:
        return gaussian(eta[0] ** 2, eta[1])

    def information(self, eta: Array, row: Array) -> Array:
        zero = jnp.zeros_like(eta[1])
        return jnp.stack([jnp.stack([jnp.exp(-eta[1]), zero]), jnp.stack([zero, zero + 0.5])])


def moving_average(reflections: AnyArray) -> list[AnyArray]:
    """Levinson's recursion, which maps the open unit box onto the invertible polynomials."""
    coefficients: list[AnyArray] = []
    for k in reflections:
        pairs = zip(coefficients, coefficients[::-1], strict=True)
        coefficients = [*(a + k * b for a, b in pairs), k]
    return coefficients


def standardised(values: Floats) -> tuple[Floats, float, float, float]:
    """Return a column with mean 0 and variance 1, its mean, scale and least log variance."""
    centre = float(values[0, 0] + (values - values[0]).mean())
    unit = float(root_mean_square(values - centre)[0])
    x = (values - centre) / unit
    return x, centre, unit, 2 * math.log(smallest_spread(x)[0][0] if x.any() else 1)


def _rough_residuals(x: Floats, order: int) -> Floats:
    """As in Hannan and Rissanen's first step. The rows without a full past get 0."""
    past, residuals = lagged(x, order)[order:], np.zeros_like(x)
    if len(past) > 2 * order:
        residuals[order:] = x[order:] - past @ np.linalg.lstsq(past, x[order:])[0]
    return residuals


def _problem(values: Floats, p: int, q: int, common_variance: bool) -> Problem:
    x, centre, unit, least_log_variance = standardised(values)
    box = open_box(np.zeros(p + q + 1))
    box[1:, p:-1], box[1, -1] = [[-LARGEST_REFLECTION], [LARGEST_REFLECTION]], least_log_variance
    if common_variance:
        box[:, -1] = max(math.log(innovation_variance(x, p, q, "bic") + 1e-300), least_log_variance)
    rough = _rough_residuals(x, p + 4 * q)
    is_persistent = bool(rough.any() and rough.var() < x.var() / 2)
    lag = p * is_persistent
    states = is_persistent * np.hstack([lagged(x, p), lagged(rough, q)])

    def describe(bounds: Ints, fits: Fits) -> Description:
        params = [
            {
                "mean": np.array([centre]),
                "ar": theta[:p],
                "ma": np.array(moving_average(theta[p:-1])),
                "variance": np.exp(theta[-1]) * unit**2,
            }
            for theta, *_ in fits
        ]
        residuals = np.concatenate([fit.eta[:, :1] for fit in fits]) * unit
        return Description(params, every_column(len(params), 1), residuals)

    return Problem(
        family=ArmaLoss(p + q + 1, p, q),
        rows=np.hstack([x, states])[lag:],
        lag=lag,
        dimension=p + q + (not common_variance),
        min_size=4 * (p + q) + 12,
        describe=describe,
        cost_per_row=math.log(unit),
        box=box,
    )
