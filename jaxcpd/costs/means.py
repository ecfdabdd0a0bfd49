"""The cost of a mean on a CPU: mostly plain arithmetic, which NumPy does without compiling."""

from collections.abc import Sequence
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.arrays import EPS, AnyArray, Bools, Floats, Ints
from jaxcpd.costs.base import Restless
from jaxcpd.costs.moments import ROUNDING_ALLOWANCE, MomentCosts, cost_and_gain
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.search.partition import SegmentCosts
from jaxcpd.search.splits import Intervals
from jaxcpd.stats.indexing import add_up, at, put, window
from jaxcpd.stats.moments import Moments

HOST_ROUNDING = 1e-7  # in a cost
MOST_SCANNED_COLUMNS = 8
MOST_HOST_GAINS = 1 << 12
INTERVALS_PER_CALL = 1 << 14
NOISE_SHARE = 0.6  # of the threshold, that noise alone may cost in a window
RUN = 16  # splits that are tried together, and rows from one knot to the next
EDGE = 2 * RUN  # so near an end of an interval, every split is tried


class MeanCosts(MomentCosts):
    def _assessed(self, fields: list[Floats]) -> Sequence[Floats]:
        return cost_and_gain(self.cost, *(np.moveaxis(field, 0, -1) for field in fields))

    def gains(self, start: Ints, split: Ints, end: Ints) -> Floats:
        """Return the gains from prefix sums alone, since the sums of squares cancel."""
        if self._sums is None or len(start) > MOST_HOST_GAINS:
            return super().gains(start, split, end)
        before, at_split, upto = (self._sums.take(rows, axis=1) for rows in (start, split, end))
        left = Moments._make([split - start, at_split - before, None, None])
        right = Moments._make([end - split, upto - at_split, None, None])
        return np.asarray(self.cost.gain(left, right, np.zeros(0)))  # type: ignore[arg-type]

    def can_gain(self, start: Ints, end: Ints, threshold: Floats) -> Bools:
        """In a few columns, a pass along an interval costs less than a few scattered gains."""
        if self._sums is None or len(start) == 0:
            return super().can_gain(start, end, threshold)
        call = partial(_may_pass, self._sums, *self._knots)
        return self.placement.in_chunks(call, (start, end, threshold), INTERVALS_PER_CALL)[0]

    def restless(self, threshold: float) -> Restless | None:
        """No interval gains more than the cost of a window around it, which is three blocks."""
        n, q = self.rows.shape
        block = int(2 * NOISE_SHARE * threshold / (3 * q))
        if block < 2 or n < 3 * block or self._sums is None:
            return None
        firsts = np.arange(0, n, block)
        squares = np.add.reduceat(np.einsum("ij,ij->i", self.rows, self.rows), firsts)
        squares = squares[:-2] + squares[1:-1] + squares[2:]
        start, end = firsts[:-2], np.minimum(firsts[:-2] + 3 * block, n)
        totals = self._sums.take(end, axis=1) - self._sums.take(start, axis=1)
        windows = Moments._make([end - start, totals, np.empty((0, *totals.shape)), squares])
        costs = np.asarray(self.cost(windows, np.zeros(0)))  # type: ignore[arg-type]
        is_restless = costs + ROUNDING_ALLOWANCE + np.sqrt(EPS) * squares > threshold
        starts = np.concatenate([start[is_restless], firsts[-2:]])
        return Restless(2 * block, Intervals(starts, np.minimum(starts + block, n)))

    @cached_property
    def _knots(self) -> tuple[jax.Array, jax.Array]:
        return _knots(self._sums)

    @cached_property
    def _sums(self) -> Floats | None:
        """The plain prefix sums of a few columns, unless their rounding could matter."""
        n, q = self.rows.shape
        if q > MOST_SCANNED_COLUMNS:
            return None
        sums = aligned_empty((q, bucket(n + 1 + RUN * (RUN + 1), 512)))
        sums[:, 0] = sums[:, n + 1 :] = 0
        np.cumsum(self.rows.T, axis=1, out=sums[:, 1 : n + 1])
        return sums if max(sums.max(), -sums.min()) * EPS < HOST_ROUNDING / 100 else None

    def on_host(self) -> SegmentCosts | None:
        """Return the costs from NumPy's prefix sums, unless their rounding could matter."""
        columns: AnyArray = np.pad(self.rows, ((1, 0), (0, 0))).T
        each = Moments.of_each(columns, 0)
        sums = Moments(*(field.cumsum(axis=-1) for field in each))
        origin: AnyArray = np.zeros((self.rows.shape[1], 1))

        def cost(start: Ints, end: Ints) -> Floats:
            before, upto = (
                Moments(*(x.take(rows, axis=-1) for x in sums)) for rows in (start, end)
            )
            return np.asarray(self.cost(upto.minus(before), origin))

        return cost if sums.squares[-1] * EPS < HOST_ROUNDING else None


@kernel()
def _knots(sums: Float[Array, "q rows"]) -> tuple[Float[Array, "q knots"], Float[Array, " knots"]]:
    """Return every RUN-th sum, and how far the sums stray from the chords on either side of it."""
    runs = sums.reshape(len(sums), -1, RUN)
    knots = runs[..., 0]
    rise = jnp.diff(knots, append=knots[:, -1:])
    chords = knots[..., None] + rise[..., None] * jnp.arange(RUN)[None, None] / RUN
    stray = jnp.sqrt(add_up((runs - chords) ** 2).max(axis=1))
    return knots, jnp.maximum(stray, jnp.roll(stray, 1))


@kernel(reorder_sums=True)
def _may_pass(
    sums: Float[Array, "q rows"],
    knots: Float[Array, "q knots"],
    stray: Float[Array, " knots"],
    count: Array,
    starts: Array,
    ends: Array,
    thresholds: Array,
) -> tuple[Array]:
    """Tell whether any split of each interval may gain more than its threshold.

    With m rows of n on the left, whose sum exceeds their share of the total by d, a split does if
    |d| > sqrt(2 threshold m (n - m) / n). The right side is concave in m, and along a chord the
    left is convex. So away from the ends it is enough to try the knots, with their stray added.
    """
    lanes = jnp.arange(RUN, dtype=sums.dtype)

    @as_one_step
    def of_interval(i: Array, answers: Array) -> Array:
        start, end = at(starts, i), at(ends, i)
        n, before = (end - start).astype(sums.dtype), window(sums, start, 1, 1)
        mean = (window(sums, end, 1, 1) - before) / n
        bar = 2 * (at(thresholds, i) - ROUNDING_ALLOWANCE) / n
        inner = jnp.maximum(end - start - 1 - 2 * EDGE, 0)  # splits that are far from both ends

        def squared_excess(upto: Array, left: Array) -> Array:
            return add_up((upto - before - left[None] * mean) ** 2)

        def with_splits(run: Array, passed: Array) -> Array:
            first = run * RUN + 1 + jnp.where(run < EDGE // RUN, 0, inner)
            left = first.astype(n.dtype) + lanes
            squares = squared_excess(window(sums, start + first, RUN, 1), left)
            return jnp.where((left < n) & (squares > bar * left * (n - left)), 1, passed)

        def with_knots(run: Array, passed: Array) -> Array:
            first = lax.div(start + EDGE, jnp.int32(RUN)) + run * RUN
            left = (first * RUN - start).astype(n.dtype) + RUN * lanes
            excess = jnp.sqrt(squared_excess(window(knots, first, RUN, 1), left))
            squares = (excess + window(stray, first, RUN)) ** 2
            return jnp.where((left < n - RUN) & (squares > bar * left * (n - left)), 1, passed)

        split_runs = lax.div(end - start - inner + RUN - 2, jnp.int32(RUN))
        knot_runs = jnp.where(inner > 0, lax.div(inner + 2 * RUN, jnp.int32(RUN**2)) + 1, 0)
        passed = lax.fori_loop(0 * count, split_runs, with_splits, jnp.zeros(RUN, n.dtype))
        passed = lax.fori_loop(0 * count, knot_runs, with_knots, passed)
        return put(answers, i, passed.sum() > 0)

    nothing = jnp.zeros(len(starts), bool)
    return (as_one_loop(lambda: lax.fori_loop(0 * count, count, of_interval, nothing)),)
