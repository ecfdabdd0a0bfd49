"""The cost of a mean on a CPU: mostly plain arithmetic, which NumPy does without compiling."""

from collections.abc import Sequence
from functools import cached_property, partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.arrays import EPS, AnyArray, Bools, Floats, Ints
from jaxcpd.costs.moments import ROUNDING_ALLOWANCE, MomentCosts, cost_and_gain
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.search.partition import SegmentCosts
from jaxcpd.stats.indexing import add_up, at, put, window
from jaxcpd.stats.moments import Moments

HOST_ROUNDING = 1e-7  # in a cost
MOST_SCANNED_COLUMNS = 8
MOST_HOST_GAINS = 1 << 12
INTERVALS_PER_CALL = 1 << 14
RUN = 16  # splits that are tried together


class MeanCosts(MomentCosts):
    def _assessed(self, fields: list[Floats]) -> Sequence[Floats]:
        return cost_and_gain(self.cost, *(np.moveaxis(field, 0, -1) for field in fields))

    def gains(self, start: Ints, split: Ints, end: Ints) -> Floats:
        """Return the gains from prefix sums alone, since the sums of squares cancel."""
        if self._sums is None or len(start) > MOST_HOST_GAINS:
            return super().gains(start, split, end)
        sums, origin = self._sums, np.zeros((len(self._sums), 1))

        def between(start: Ints, end: Ints) -> Moments:
            total = sums[:, end] - sums[:, start]
            return Moments._make([end - start, total, np.empty((0, *total.shape)), 0])

        return np.asarray(self.cost.gain(between(start, split), between(split, end), origin))  # type: ignore[arg-type]

    def can_gain(self, start: Ints, end: Ints, threshold: Floats) -> Bools:
        """In a few columns, a pass along an interval costs less than a few scattered gains."""
        if self._sums is None or len(start) == 0:
            return super().can_gain(start, end, threshold)
        fields = start, end, threshold - ROUNDING_ALLOWANCE
        return self.placement.in_chunks(partial(_passes, self._sums), fields, INTERVALS_PER_CALL)[0]

    @cached_property
    def _sums(self) -> Floats | None:
        """The plain prefix sums of a few columns, unless their rounding could matter."""
        n, q = self.rows.shape
        if q > MOST_SCANNED_COLUMNS:
            return None
        sums = aligned_empty((q, bucket(n + 1 + RUN, 512)))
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


@kernel(reorder_sums=True)
def _passes(
    sums: Float[Array, "q rows"], count: Array, starts: Array, ends: Array, thresholds: Array
) -> tuple[Array]:
    """Tell whether any split of each interval gains more than its threshold.

    With m rows of n on the left, whose sum exceeds their share of the total by d, that is whether
    n d^2 > 2 threshold m (n - m).
    """

    @as_one_step
    def of_interval(i: Array, answers: Array) -> Array:
        start, end = at(starts, i), at(ends, i)
        n, before = (end - start).astype(sums.dtype), window(sums, start, 1, 1)
        mean = (window(sums, end, 1, 1) - before) / n
        bar = 2 * at(thresholds, i) / n

        def with_run(run: Array, passed: Array) -> Array:
            left = (run * RUN).astype(n.dtype) + jnp.arange(1, RUN + 1, dtype=n.dtype)
            excess = window(sums, start + run * RUN + 1, RUN, 1) - before - left[None] * mean
            margin = add_up(excess**2) - bar * left * (n - left)
            return jnp.where((left < n) & (margin > 0), 1, passed)

        runs = lax.div(end - start + RUN - 2, jnp.int32(RUN))
        return put(
            answers, i, lax.fori_loop(0 * runs, runs, with_run, jnp.zeros(RUN, n.dtype)).sum() > 0
        )

    return (
        as_one_loop(
            lambda: lax.fori_loop(0 * count, count, of_interval, jnp.zeros(len(starts), bool))
        ),
    )
