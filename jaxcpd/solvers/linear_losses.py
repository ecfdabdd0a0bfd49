"""Losses with a linear predictor, for rows that begin with the regressors."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array

from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.indexing import add_up


@dataclass(frozen=True)
class LinearLoss(Loss):
    regressors: int
    intercept: bool

    def predict(self, theta: Array, state: Array, row: Array) -> tuple[Array, Array]:
        theta = theta.reshape(self.intercept + self.regressors, -1, theta.shape[1])
        eta = add_up(theta[int(self.intercept) :] * row[: self.regressors, None])
        return eta + theta[0] if self.intercept else eta, state

    def has_rank_one(self) -> bool:
        return self.size == self.intercept + self.regressors


@dataclass(frozen=True)
class SquaredError(LinearLoss):
    l1_level: float = 0.0

    def value(self, eta: Array, row: Array) -> Array:
        return add_up((row[self.regressors :] - eta) ** 2) / 2

    def has_rank_one(self) -> bool:
        return super().has_rank_one() and not self.l1_level

    def l1_weights(self, rows: Array) -> Array | None:
        penalised = jnp.arange(self.size)[:, None] >= int(self.intercept)
        return self.l1_level * penalised * jnp.sqrt(rows)[None] if self.l1_level else None


def gaussian(squared_residual: Array, log_variance: Array) -> Array:
    """Return the negative log-density."""
    return (squared_residual * jnp.exp(-log_variance) + log_variance + math.log(2 * math.pi)) / 2
