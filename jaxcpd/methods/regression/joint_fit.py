"""The cost of a split when one group lasso fits both of its sides."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcpd.arrays import Floats, Ints
from jaxcpd.methods.regression import group_lasso
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.threads import thread_count
from jaxcpd.solvers import proximal

TOLERANCE = 1e-4
SPLITS_PER_CALL = 64
CELLS_PER_CALL = 1 << 26


class JointFits:
    """For rows [x, y], in windows of at most `longest` rows."""

    def __init__(
        self, rows: Floats, level: float, intercept: bool, longest: int, placement: Placement
    ) -> None:
        self.rows, self.intercept, self.size = rows, intercept, bucket(longest)
        self.weights = np.where(np.arange(rows.shape[1]) > 0, level, 0).astype(placement.dtype)
        self.placement, self.unconverged = placement, 0

    def __call__(self, start: int, splits: Ints, end: int) -> tuple[Floats, Floats]:
        """Return each split's objective, and its scaled coefficients after the intercept's."""
        block = np.zeros((self.rows.shape[1] + 1, self.size))
        block[0, : end - start], block[1:, : end - start] = self.intercept, self.rows[start:end].T
        columns, y = (self.placement.on_device(x, len(x)) for x in (block[:-1], block[-1]))
        data = columns, y, np.int32(end - start)
        tolerance = self.placement.dtype(max(TOLERANCE, 1e4 * self.placement.eps))
        if self.placement.accelerated:
            call = partial(_fit_at_once, self.intercept, *data, self.weights[-1], tolerance)
            answers = self.placement.all_at_once(call, [splits - start], 32 * sum(block.shape))
        else:
            running = np.pad(block[:-1].T ** 2, ((1, 0), (0, 0))).cumsum(axis=0)
            energies = self.placement.on_device(running, len(running))
            call = partial(
                group_lasso.fit_splits, columns, energies, *data[1:], self.weights, tolerance
            )
            most = np.clip(CELLS_PER_CALL // block.size, 1, SPLITS_PER_CALL) * thread_count()
            per_call = -(-len(splits) // (thread_count() * -(-len(splits) // most)))  # even shares
            answers = self.placement.in_chunks(call, [splits - start], SPLITS_PER_CALL, per_call)
        objectives, converged, u = answers
        self.unconverged += int((~converged).sum())
        return objectives, u


@kernel("intercept")
def _fit_at_once(
    intercept: bool,
    columns: Float[Array, "p rows"],
    y: Array,
    length: Array,
    level: Array,
    tolerance: Array,
    count: Array,
    splits: Int[Array, " k"],
) -> tuple[Array, Array, Array]:
    """As `group_lasso.fit_splits`, for an accelerator."""
    row, split = jnp.arange(len(y))[None], splits[:, None]
    sides = jnp.stack([row < split, (split <= row) & (row < length)], axis=1).astype(y.dtype)
    roots = jnp.sqrt(sides.sum(axis=2, keepdims=True))
    X, limit = columns.at[0].set(0).T, jnp.full(len(splits), level)
    fit, penalty, settled = proximal.minimise(X, y, sides / roots, limit, intercept, tolerance)
    return fit.rss / 2 + penalty, settled, fit.u.at[..., 0].set(fit.levels * roots[..., 0])
