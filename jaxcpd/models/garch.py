"""GARCH, by the Gaussian or the Student t likelihood."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Fits, Floats, Ints
from jaxcpd.inference.assumptions import Assumptions
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.messages import worded
from jaxcpd.models.arma import standardised
from jaxcpd.models.contract import Description, Model, Placement, Problem, Remarks, Series
from jaxcpd.result.subjects import Subject
from jaxcpd.solvers.linear_losses import gaussian
from jaxcpd.solvers.loss import Loss

STARTING_ROWS = 20
DEGREES = np.array([2.5, 3, 3.5, 4, 5, 6, 8, 11, 16, 30, 100])
DYNAMICS = (0.03, 0.96), (0.08, 0.9), (0.15, 0.83), (0.1, 0.7), (0.3, 0.65), (0.3, 0.3), (0, 0)


@dataclass(frozen=True)
class GARCH(Model):
    """x_t has the variance h_t = omega + sum a_i x_(t-i)^2 + sum b_j h_(t-j).

    x is the series less its overall mean. Before a segment, x^2 and h are taken to be the mean
    square of its first 20 rows. The residuals are x_t / sqrt(h_t).

    Attributes:
        order: The numbers of a's, at least 1, and of b's.
        innovations: "normal", or "t" with degrees of freedom that are fitted to the whole series.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.garch(n=400, changes=[200])
    >>> cpd.pelt(X, model=GARCH()).change_points
    array([200])
    """

    order: tuple[int, int] = (1, 1)
    innovations: Literal["normal", "t"] = field(default="normal", repr=False)
    subject = Subject.VOLATILITY

    def __post_init__(self) -> None:
        vars(self).update(order=options.orders(self.order, "p, q"))
        options.integer("order[0]", self.order[0], 1)
        options.choice("innovations", self.innovations, ["normal", "t"])

    @property
    def assumes(self) -> Assumptions:  # type: ignore[override]
        return Assumptions(gaussian=self.innovations == "normal")

    def prepare(self, series: Series, placement: Placement) -> Problem:
        series.X.require_one_column("GARCH", worded("Use {model=variance}"))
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

        rows, constant = np.column_stack([squares, ahead / counts]), 0.0
        settings: dict[str, Any] = {"innovations": self.innovations}
        if is_t := self.innovations == "t":
            settings["df"] = df = _degrees_of_freedom(squares)
            rows = np.column_stack([rows, np.full(len(x), df)])
            constant = _student_constant(df)
        return Problem(
            family=(StudentGarchLoss if is_t else GarchLoss)(p + q + 1, p),
            rows=rows,
            dimension=p + q + 1,
            min_size=10 * (p + q + 1),
            describe=describe,
            cost_per_row=math.log(unit) + constant,
            box=box,
            remarks=Remarks(settings=settings),
        )


@dataclass(frozen=True)
class GarchLoss(Loss):
    """theta is (log omega, a, b); the state is the past x^2 and then the past h; eta is h."""

    p: int
    recursive = reports_rows = True

    def first_state(self, row: Array) -> Array:
        return jnp.repeat(row[1:2], self.size - 1, axis=0)

    def predict(self, theta: Array, state: Array, row: Array) -> tuple[Array, Array]:
        h = (jnp.exp(theta[0]) + (theta[1:] * state).sum(axis=0))[None]
        squares = jnp.concatenate([row[:1], state[: self.p - 1]])
        return h, jnp.concatenate([squares, h, state[self.p :]])[: self.size - 1]

    def value(self, eta: Array, row: Array) -> Array:
        return gaussian(row[0], jnp.log(eta[0]))

    def information(self, eta: Array, row: Array) -> Array:
        return 0.5 / eta[None] ** 2


@dataclass(frozen=True)
class StudentGarchLoss(GarchLoss):
    """The row ends with the degrees of freedom; h is still the variance."""

    def value(self, eta: Array, row: Array) -> Array:
        df = row[2]
        return (jnp.log(eta[0]) + (df + 1) * jnp.log(1 + row[0] / ((df - 2) * eta[0]))) / 2

    def information(self, eta: Array, row: Array) -> Array:
        return super().information(eta, row) * (row[2] / (row[2] + 3))[None, None]


def _student_constant(df: float) -> float:
    return math.lgamma(df / 2) - math.lgamma((df + 1) / 2) + math.log(math.pi * (df - 2)) / 2


def _degrees_of_freedom(squares: Floats) -> float:
    """Return the likeliest of a few, each with the best of a few GARCH(1, 1) variances."""
    from scipy.signal import lfilter  # slow to import

    past = np.append(squares[:STARTING_ROWS].mean(), squares[:-1])
    filtered = [
        lfilter([1], [1, -b], 1 - a - b + a * past, zi=b * past[:1])[0] for a, b in DYNAMICS
    ]
    sample = slice(None, None, len(squares) // 2000 + 1)
    h = np.stack([size * x[sample] for x in filtered for size in (0.7, 1, 1.4)]) + 1e-12

    def cost(df: float) -> float:
        losses = np.log(h) + (df + 1) * np.log1p(squares[sample] / ((df - 2) * h))
        return float(losses.mean(axis=1).min() / 2 + _student_constant(df))

    return min(DEGREES.tolist(), key=cost)
