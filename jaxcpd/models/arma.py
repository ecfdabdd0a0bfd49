"""ARMA and ARIMA, by the conditional Gaussian likelihood."""

import math
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Fits, Floats, Ints, root_mean_square
from jaxcpd.costs.families import open_box
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.noise.scale import smallest_spread
from jaxcpd.solvers.linear_losses import gaussian
from jaxcpd.solvers.loss import Loss

LARGEST_REFLECTION = 0.995  # keeps the moving average invertible


@dataclass(frozen=True)
class ARMA(Model):
    """x_t = sum ar_i x_(t-i) + e_t + sum ma_j e_(t-j), with each segment's own variance.

    x is the series less its overall mean. In each segment the recursion starts from zeros. The
    moving average is kept invertible.

    Attributes:
        order: (p, q). A moving average is (0, q).
    """

    order: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        vars(self).update(order=options.orders(self.order, "p, q"))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        series.X.require_one_column("ARMA", 'Use model="var"')
        return _problem(series.X.values.astype(np.float64), *self.order)


@dataclass(frozen=True)
class ARIMA(Model):
    """`ARMA` on the series differenced d times. `order` is (p, d, q)."""

    order: tuple[int, int, int] = (1, 1, 0)

    def __post_init__(self) -> None:
        vars(self).update(order=options.orders(self.order, "p, d, q"))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        series.X.require_one_column("ARIMA", 'Use model="var"')
        (p, d, q), values = self.order, series.X.values.astype(np.float64)
        lag = min(d, len(values) - 1)
        return replace(_problem(np.diff(values, lag, axis=0), p, q), lag=lag)


@dataclass(frozen=True)
class ArmaLoss(Loss):
    """theta is (ar, the MA's reflection coefficients, log variance); eta is (e_t, log variance)."""

    p: int
    q: int
    recursive = reports_rows = True

    def first_state(self, row: Array) -> Array:
        return jnp.zeros((self.p + self.q, row.shape[1]), row.dtype)  # past values and residuals

    def predict(self, theta: Array, state: Array, row: Array) -> tuple[Array, Array]:
        weights = [*theta[: self.p], *moving_average(theta[self.p : -1])]
        residual = row[0] - sum(w * past for w, past in zip(weights, state, strict=True))
        values = jnp.concatenate([row, state])[: self.p]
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


def _problem(values: Floats, p: int, q: int) -> Problem:
    x, centre, unit, least_log_variance = standardised(values)
    box = open_box(np.zeros(p + q + 1))
    box[1:, p:-1], box[1, -1] = [[-LARGEST_REFLECTION], [LARGEST_REFLECTION]], least_log_variance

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
        rows=x,
        dimension=p + q + 1,
        min_size=4 * (p + q) + 12,
        describe=describe,
        cost_per_row=math.log(unit),
        box=box,
    )
