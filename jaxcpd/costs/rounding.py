"""How large the sums behind a cost are, in units of log-likelihood: what float32 would round."""

import numpy as np

from jaxcpd.arrays import Floats, root_mean_square
from jaxcpd.solvers.newton import Totals

QUIET_ROWS = 16
LARGEST_CUSUM = 10  # near any threshold; its square errs by twice as much times its own error


def cusum_magnitude(largest_prefix_sum: float) -> float:
    return LARGEST_CUSUM * largest_prefix_sum


def least_squares_magnitude(rows: Floats, regressors: int) -> float:
    """For responses in units of their residual noise. Near-collinear regressors amplify errors."""
    responses = rows[:, regressors:]
    return float(np.vdot(responses, responses) + len(rows)) * conditioning(rows[:, :regressors])


def scale_free_magnitude(rows: Floats) -> Floats:
    """For costs that measure each segment by its own spread: columns in their quietest units."""
    size = min(QUIET_ROWS, len(rows))
    quietest = rows[: len(rows) // size * size].reshape(-1, size, rows.shape[1]).var(axis=1).min(0)
    squares = np.einsum("ij,ij->j", rows, rows)
    with np.errstate(divide="ignore"):
        return squares / np.where(squares > 0, quietest, 1)


def conditioning(columns: Floats) -> float:
    """Return one over the smallest eigenvalue of the columns' cosines."""
    if columns.shape[1] < 2:
        return 1.0
    unit = columns / root_mean_square(columns)
    return float(1 / max(np.linalg.eigvalsh(unit.T @ unit / len(unit))[0], 1e-300))


def loss_magnitude(theta: Floats, totals: Totals, is_standardised: bool) -> float:
    """Rounding a parameter, or the data that it stands for, counts by the loss's curvature.

    Standardised rows hide no large offset, so their errors only add up like a random walk.
    """
    curvatures = np.einsum("kii->ki", totals.curvature) if totals.curvature.size else 0
    stiffness = np.where(curvatures > 0, curvatures, totals.squared_gradient)
    squares = (stiffness * theta**2).sum(axis=1)
    return float((abs(totals.value) + (np.sqrt(squares) if is_standardised else squares)).max())
