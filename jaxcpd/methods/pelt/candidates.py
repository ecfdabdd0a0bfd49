"""PELT's candidates for the last change, and the rules that drop them for good."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcpd.stats.indexing import materialise, put, window
from jaxcpd.stats.moments import LeastSquares, MomentCost, Moments

NEVER = 2**31 - 1


class Candidates(NamedTuple):
    """In order of their starts, on the last axis. The moments reach up to the present row."""

    start: Int[Array, " k"]
    entry: Float[Array, " k"]  # F(start) + beta
    standing: Float[Array, " k"]  # its offer for the present row, with the next row's adjustment
    expires: Int[Array, " k"]  # one beaten at t is still needed until t + min_size
    means: Float[Array, "2 k"]  # the range of means at which it can still be the best
    moments: Moments

    @staticmethod
    def empty(capacity: int, q: int, r: int, dtype: Any) -> "Candidates":
        """Return a store of zeros on the host, for moments of q columns of which r are crossed."""

        def zeros(*shape: int, dtype: Any = dtype) -> Any:
            return np.zeros((*shape, capacity), dtype)

        moments = Moments(zeros(), zeros(q), zeros(r, q), zeros())
        start, expires = zeros(dtype=np.int32), zeros(dtype=np.int32)
        return Candidates(start, zeros(), zeros(), expires, zeros(2), moments)

    @staticmethod
    def new(start: Array, entry: Array, moments: Moments) -> "Candidates":
        infinity = jnp.full_like(entry, jnp.inf)
        any_mean = jnp.stack([-infinity, infinity])
        return Candidates(start, entry, -infinity, jnp.full_like(start, NEVER), any_mean, moments)

    def some(self, first: Array | int, count: int) -> "Candidates":
        return jax.tree.map(lambda field: window(field, first, count, -1), self)

    def with_these(self, first: Array | int, others: "Candidates") -> "Candidates":
        # The barrier orders any reads before the writes, which are then made in place.
        store, others = materialise((self, others))
        return jax.tree.map(lambda field, new: put(field, first, new, -1), store, others)

    def extended(self, rows: Moments, shift: Float[Array, "q 1"]) -> "Candidates":
        """Add the moments of more rows, and move the origin by -shift."""
        moments = self.moments.plus(rows).shifted(shift)
        return self._replace(moments=moments, means=self.means + shift[:1])


def is_one_mean(cost: MomentCost, columns: int) -> bool:
    """Tell whether candidates can be pruned by the range of means at which they can win."""
    return cost == LeastSquares(0) and columns == 1


def winning_means(
    candidates: Candidates, handicap: Array, lead: Array, leader: Candidates, rounding: Array
) -> Array:
    """Narrow each candidate's range of means, as in the FPOP of Maidstone et al.

    As functions of the segment's mean, two candidates' costs differ by a parabola that later rows
    do not change. The earlier one wins between its roots, if it also makes up the `handicap` of
    its longer segment, which only shrinks with time. The leader's is in its entry already, and
    `lead` is each one's over the newest candidate.
    """

    def roots(between: Moments, lead: Array) -> tuple[Array, Array]:
        radius = jnp.sqrt(2 * lead / between.size)  # NaN if there are none
        return between.mean[0] - radius, between.mean[0] + radius

    low, high = roots(candidates.moments, lead)
    low = jnp.fmax(candidates.means[0], low)
    high = jnp.fmin(candidates.means[1], high)
    burdened = candidates.entry + handicap, candidates.moments
    previous = jax.tree.map(_delayed, burdened)
    for entry, moments in (leader.entry, leader.moments), previous:
        between = moments.minus(candidates.moments)
        left, right = roots(between, burdened[0] - entry - LeastSquares(0)(between, low) - rounding)
        is_earlier = between.size > 0
        covers_low, covers_high = (is_earlier & (left < x) & (x < right) for x in (low, high))
        low = jnp.where(covers_low, right, low)
        high = jnp.where(covers_high, left, high)
    return jnp.stack([low, high])


def _delayed(values: Array) -> Array:
    return jnp.concatenate([values[..., :1], values[..., :-1]], axis=-1)
