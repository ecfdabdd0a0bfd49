"""A segment's first and second moments, and the costs that follow from them in closed form.

Moments are sums about an origin. With an origin near the segment nothing large cancels, however
far the series wanders. Batches of segments lie on the trailing axes. The moments, and the cost
of a mean, may be NumPy's arrays too.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.stats.elimination import dependence_floor, diagonal, eliminate, identity_like
from jaxcpd.stats.indexing import add_up


class Moments(NamedTuple):
    """Of rows z whose first r entries need their products with all the others."""

    size: Float[Array, "*batch"]
    total: Float[Array, "q *batch"]  # the sum of z
    cross: Float[Array, "r q *batch"]  # the sum of z[:r] z'
    squares: Float[Array, "*batch"]  # the sum of |z[r:]|^2

    @staticmethod
    def of_each(z: Float[Array, "q *batch"], r: int) -> "Moments":
        return Moments(
            z.__array_namespace__().ones_like(z[0]), z, z[:r, None] * z[None], add_up(z[r:] ** 2)
        )

    def plus(self, other: "Moments") -> "Moments":
        return Moments(*(a + b for a, b in zip(self, other, strict=True)))

    def minus(self, other: "Moments") -> "Moments":
        return Moments(*(a - b for a, b in zip(self, other, strict=True)))

    def shifted(self, by: Float[Array, "q *batch"]) -> "Moments":
        """Return the moments of z + by."""
        r, total = len(self.cross), self.total + self.size[None] * by
        cross = self.cross + self.total[:r, None] * by[None] + by[:r, None] * total[None]
        squares = self.squares + add_up(by[r:] * (self.total + total)[r:])
        return Moments(self.size, total, cross, squares)

    def centred(self) -> "Moments":
        r, mean = len(self.cross), self.mean
        cross = self.cross - mean[:r, None] * self.total[None]
        squares = self.squares - add_up(mean[r:] * self.total[r:])
        return Moments(self.size, mean.__array_namespace__().zeros_like(mean), cross, squares)

    @property
    def mean(self) -> Float[Array, "q *batch"]:
        return self.total / self.size[None]


@dataclass(frozen=True)
class MomentCost(ABC):
    """A cost that splitting never raises, so that PELT may prune."""

    crossed: int  # the r of its moments

    @abstractmethod
    def __call__(self, moments: Moments, origin: Float[Array, "q *batch"]) -> Array: ...

    def gain(self, left: Moments, right: Moments, origin: Array) -> Array:
        """Return what is saved by keeping two neighbouring segments apart."""
        # About a nearby origin, any rounding error in the squares cancels between the three costs.
        move = left.mean
        left = left.shifted(-move)
        right = right.shifted(-move)
        origin = origin + move
        return self(left.plus(right), origin) - self(left, origin) - self(right, origin)


@dataclass(frozen=True)
class LeastSquares(MomentCost):
    """RSS / 2 when the other columns are regressed on the first `crossed`: on none, a mean."""

    intercept: bool = True

    def __call__(self, moments: Moments, origin: Array) -> Array:
        raw = moments if self.intercept else moments.shifted(origin)
        fitted = raw.centred() if self.intercept else raw
        if self.crossed == 0:
            return fitted.squares / 2
        floor = dependence_floor(diagonal(raw.cross) + raw.size[None])
        slopes = eliminate(fitted.cross, floor)[1]
        return (fitted.squares - add_up(add_up(slopes * fitted.cross[:, self.crossed :]))) / 2

    def gain(self, left: Moments, right: Moments, origin: Array) -> Array:
        if self.crossed or not self.intercept:
            return super().gain(left, right, origin)
        weight = left.size * right.size / (left.size + right.size)
        return weight * add_up((left.mean - right.mean) ** 2) / 2


@dataclass(frozen=True)
class LogDeterminant(MomentCost):
    """m/2 log det(covariance + I). The columns are in units of their smallest believable spread."""

    own_mean: bool

    def __call__(self, moments: Moments, origin: Array) -> Array:
        scatter = (moments.centred() if self.own_mean else moments.shifted(origin)).cross
        covariance = scatter / moments.size[None, None] + identity_like(scatter)
        pivots = eliminate(covariance, jnp.full_like(scatter[0], 0.5))[0]
        return moments.size / 2 * jnp.log(jnp.maximum(pivots, 1)).sum(axis=0)
