"""How large the sums behind a cost are, in units of log-likelihood: what float32 would round."""

from typing import Any

import numpy as np

from jaxcpd.arrays import AnyArray, root_mean_square
from jaxcpd.solvers.newton import Totals
from jaxcpd.stats.along_time import TINY, namespace

QUIET_ROWS = 16
LARGEST_CUSUM = 10  # near any threshold; its square errs by twice as much times its own error


def cusum_magnitude(largest_prefix_sum: Any) -> Any:
    return LARGEST_CUSUM * largest_prefix_sum


def least_squares_magnitude(rows: AnyArray, regressors: int) -> Any:
    """For responses in units of their residual noise. Near-collinear regressors amplify errors."""
    responses = rows[:, regressors:]
    squares = namespace(rows).vdot(responses, responses)
    return (squares + len(rows)) * conditioning(rows[:, :regressors])


def scale_free_magnitude(rows: AnyArray) -> AnyArray:
    """For costs that measure each segment by its own spread: columns in their quietest units."""
    xp, size = namespace(rows), min(QUIET_ROWS, len(rows))
    quietest = rows[: len(rows) // size * size].reshape(-1, size, rows.shape[1]).var(axis=1).min(0)
    squares = xp.einsum("ij,ij->j", rows, rows)
    with np.errstate(divide="ignore"):
        return squares / xp.where(squares > 0, quietest, 1)


def conditioning(columns: AnyArray) -> Any:
    """Return one over the smallest eigenvalue of the columns' cosines."""
    if columns.shape[1] < 2:
        return 1.0
    xp, unit = namespace(columns), columns / root_mean_square(columns)[None]
    return 1 / xp.maximum(xp.linalg.eigvalsh(unit.T @ unit / len(unit))[0], TINY)


def is_collinear(columns: AnyArray) -> Any:
    """Whether rounding alone could decide how many of the columns are independent."""
    return conditioning(columns) * np.finfo(columns.dtype).eps ** 0.7 > 1


def loss_magnitude(theta: AnyArray, totals: Totals, is_standardised: bool) -> Any:
    """Rounding a parameter, or the data that it stands for, counts by the loss's curvature.

    Standardised rows hide no large offset, so their errors only add up like a random walk.
    """
    xp = namespace(theta)
    curvatures = xp.einsum("kii->ki", totals.curvature) if totals.curvature.size else 0
    stiffness = xp.where(curvatures > 0, curvatures, totals.squared_gradient)
    squares = (stiffness * theta**2).sum(axis=1)
    return (abs(totals.value) + (xp.sqrt(squares) if is_standardised else squares)).max()
