"""A loss of one observation, with all of its derivatives from autodiff.

Every array has one trailing batch axis, of rows or of candidates, whose entries are independent.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.runtime.kernels import as_one_loop
from jaxcpd.stats.indexing import add_up, materialise


class Memory(NamedTuple):
    """What a recursive model carries from row to row, and its derivative in theta."""

    state: Float[Array, "s batch"]
    slope: Float[Array, "d s batch"]


class Prediction(NamedTuple):
    eta: Float[Array, "e batch"]
    slope: Float[Array, "d e batch"] | None  # None if eta is theta itself

    def along(self, direction: Float[Array, "d batch"]) -> Float[Array, "e batch"]:
        """Return how eta moves with theta."""
        return direction if self.slope is None else add_up(self.slope * direction[:, None])

    def gradient(self, in_eta: Float[Array, "e batch"]) -> Float[Array, "d batch"]:
        return in_eta if self.slope is None else add_up(self.slope * in_eta[None], 1)

    def curvature(self, in_eta: Float[Array, "e e batch"]) -> Float[Array, "d d batch"]:
        if self.slope is None:
            return in_eta
        weighted = materialise(add_up(self.slope[:, :, None] * in_eta[None], 1))
        return add_up(weighted[:, None] * self.slope[None], 2)


@dataclass(frozen=True)
class Loss(ABC):
    """loss(theta, row) = value(eta, row), with eta from `predict`. Equal losses compile once."""

    size: int  # of theta
    recursive: ClassVar[bool] = False
    is_unknown: ClassVar[bool] = False  # if so it may have kinks, and each final fit is checked
    reports_rows: ClassVar[bool] = False  # whether a final fit has each row's loss and eta

    @abstractmethod
    def value(self, eta: Array, row: Array) -> Float[Array, " batch"]: ...

    def predict(self, theta: Array, state: Array, row: Array) -> tuple[Array, Array]:
        """Return eta and the next state."""
        return theta, state

    def has_rank_one(self) -> bool:
        """Tell whether eta is one linear predictor, with no l1 penalty."""
        return False

    def first_state(self, row: Array) -> Float[Array, "s batch"]:
        """Return the state of a segment that starts at `row`."""
        return row[:0]

    def information(self, eta: Array, row: Array) -> Float[Array, "e e batch"]:
        """Return the Hessian in eta. A model may give its expectation instead."""
        return _jacobian(lambda eta: self.score(eta, row), eta)[1]

    def l1_weights(self, rows: Array) -> Float[Array, "d batch"] | None:
        """Return the weights of an l1 penalty on a segment of so many rows, if there is one."""
        return None

    def compiled(self, loop: Callable[[], Any]) -> Any:
        """Run a loop over this loss in the fastest way that is safe for it."""
        return as_one_loop(loop)

    def score(self, eta: Array, row: Array) -> Float[Array, "e batch"]:
        return jax.grad(lambda eta: self.value(eta, row).sum())(eta)

    def expansion(self, eta: Array, row: Array) -> tuple[Array, ...]:
        """Return the value, the score and the information."""
        return self.value(eta, row), self.score(eta, row), self.information(eta, row)

    def first_memory(self, row: Array) -> Memory:
        state = self.first_state(row)
        return Memory(state, jnp.zeros((self.size, *state.shape), state.dtype))

    def linearised(self, theta: Array, memory: Memory, row: Array) -> tuple[Prediction, Memory]:
        if type(self).predict is Loss.predict:
            return Prediction(theta, None), memory
        if not self.recursive:  # eta is short, so reverse mode is the cheaper
            eta, pull = jax.vjp(lambda theta: self.predict(theta, memory.state, row)[0], theta)
            return Prediction(materialise(eta), jax.vmap(pull, out_axes=1)(_basis(eta))[0]), memory

        def push(direction: Array, state_slope: Array) -> Any:
            at, along = (theta, memory.state), (direction, state_slope)
            return jax.jvp(lambda theta, state: self.predict(theta, state, row), at, along)

        (eta, state), slopes = jax.vmap(push, out_axes=(None, 0))(_basis(theta), memory.slope)
        return Prediction(eta, slopes[0]), Memory(state, slopes[1])


def _jacobian(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    return jax.vmap(lambda v: jax.jvp(function, (x,), (v,)), out_axes=(None, 0))(_basis(x))


def _basis(x: Float[Array, "d batch"]) -> Float[Array, "d d batch"]:
    return jnp.broadcast_to(jnp.eye(len(x), dtype=x.dtype)[:, :, None], (len(x), *x.shape))


def spread(vector: Float[Array, " d"], count: int) -> Float[Array, "d count"]:
    """Give a vector a batch axis."""
    return jnp.broadcast_to(vector[:, None], (len(vector), count))
