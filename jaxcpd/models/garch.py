"""GARCH, by the Gaussian likelihood."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Fits, Ints
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.models.arma import standardised
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.solvers.linear_losses import gaussian
from jaxcpd.solvers.loss import Loss

STARTING_ROWS = 20


@dataclass(frozen=True)
class GARCH(Model):
    """x_t has the variance h_t = omega + sum a_i x_(t-i)^2 + sum b_j h_(t-j).

    x is the series less its overall mean. Before a segment, x^2 and h are taken to be the mean
    square of its first 20 rows. The residuals are x_t / sqrt(h_t).

    Attributes:
        order: The numbers of a's, at least 1, and of b's.
    """

    order: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        vars(self).update(order=options.orders(self.order, "p, q"))
        options.integer("order[0]", self.order[0], 1)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        series.X.require_one_column("GARCH", 'Use model="variance"')
        (p, q), values = self.order, series.X.values.astype(np.float64)
        x, centre, unit, least_log_variance = standardised(values)
        squares = x[:, 0] ** 2
        ahead = np.convolve(squares, np.ones(STARTING_ROWS))[STARTING_ROWS - 1 :]
        counts = np.minimum(np.arange(len(x), 0, -1), STARTING_ROWS)
        first = [max(math.log(0.4), least_log_variance), *[0.2 / p] * p, *[0.4 / max(q, 1)] * q]
        box = np.array([first, [least_log_variance] + [0] * (p + q), [np.inf] + [1] * (p + q)])

        def describe(bounds: Ints, fits: Fits) -> Description:
            params = [
                {"mean": np.array([centre]), "omega": np.exp(theta[0]) * unit**2}
                | {"a": theta[1 : p + 1], "b": theta[p + 1 :]}
                for theta, *_ in fits
            ]
            residuals = x / np.sqrt(np.concatenate([fit.eta for fit in fits]))
            return Description(params, every_column(len(params), 1), residuals)

        return Problem(
            family=GarchLoss(p + q + 1, p),
            rows=np.column_stack([squares, ahead / counts]),
            dimension=p + q + 1,
            min_size=10 * (p + q + 1),
            describe=describe,
            cost_per_row=math.log(unit),
            box=box,
        )


@dataclass(frozen=True)
class GarchLoss(Loss):
    """theta is (log omega, a, b); the state is the past x^2 and then the past h; eta is h."""

    p: int
    recursive = reports_rows = True

    def first_state(self, row: Array) -> Array:
        return jnp.repeat(row[1:], self.size - 1, axis=0)

    def predict(self, theta: Array, state: Array, row: Array) -> tuple[Array, Array]:
        h = (jnp.exp(theta[0]) + (theta[1:] * state).sum(axis=0))[None]
        squares = jnp.concatenate([row[:1], state[: self.p - 1]])
        return h, jnp.concatenate([squares, h, state[self.p :]])[: self.size - 1]

    def value(self, eta: Array, row: Array) -> Array:
        return gaussian(row[0], jnp.log(eta[0]))

    def information(self, eta: Array, row: Array) -> Array:
        return 0.5 / eta[None] ** 2
