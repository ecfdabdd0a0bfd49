"""The cost of a split when one group lasso fits both of its sides."""

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.runtime import backend
from jaxcpd.runtime.buckets import bucket, in_chunks, on_device
from jaxcpd.solvers import group_lasso

TOLERANCE = 1e-4
SPLITS_PER_CALL = 64
CELLS_PER_CALL = 1 << 26


class JointFits:
    """For rows [x, y], in windows of at most `longest` rows."""

    def __init__(self, rows: Floats, level: float, intercept: bool, longest: int) -> None:
        self.rows, self.intercept, self.size = rows, intercept, bucket(longest)
        self.weights = np.where(np.arange(rows.shape[1]) > 0, level, 0).astype(
            backend.current().dtype
        )
        self.unconverged = 0

    def __call__(self, start: int, splits: Ints, end: int) -> tuple[Floats, Floats]:
        """Return each split's objective, and its scaled coefficients after the intercept's."""
        block = np.zeros((self.rows.shape[1] + 1, self.size))
        block[0, : end - start], block[1:, : end - start] = self.intercept, self.rows[start:end].T
        data = (
            on_device(block[:-1], len(block) - 1),
            on_device(block[-1], self.size),
            np.int32(end - start),
        )
        tolerance = backend.current().dtype(max(TOLERANCE, 1e4 * backend.current().eps))
        objectives, converged, u = in_chunks(
            lambda *request: group_lasso.fit_splits(*data, self.weights, tolerance, *request),
            [splits - start],
            SPLITS_PER_CALL,
            max(1, CELLS_PER_CALL // block.size),
        )
        self.unconverged += int((~converged).sum())
        return objectives, u
