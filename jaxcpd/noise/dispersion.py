"""How much more a GLM's response varies than its family says, whatever its coefficients do."""

import math
from collections.abc import Callable

import numpy as np

from jaxcpd.arrays import Floats

FEWEST_ROWS, ROWS_PER_COEFFICIENT = 20, 6  # of a block
MOST_BLOCKS = 200
NEWTON_STEPS = 20
SETTLED = 0.02  # a step that moves the estimate far less than its error
PLAIN_STEP = 20.0  # its F statistic
WILD_RATIO = 3.0  # of a block's estimate to its neighbours': it holds a change

Moments = Callable[[Floats], tuple[Floats, Floats]]  # mean and variance, from a linear predictor


def pearson_dispersion(
    X: Floats, y: Floats, weights: Floats, offset: Floats, first: Floats, moments: Moments
) -> tuple[float, float]:
    """Return Pearson's estimate from fits to short blocks, and its relative standard error.

    Where it grows with the mean, as a negative binomial's does, the largest means decide.
    """
    (n, d), size = X.shape, max(FEWEST_ROWS, ROWS_PER_COEFFICIENT * X.shape[1])
    if n < 2 * d + 4:
        return 1.0, math.inf
    size = min(size, n)
    firsts = np.linspace(0, n - size, min(n // size, MOST_BLOCKS)).astype(int)
    X, y, weights, offset = (x[firsts[:, None] + np.arange(size)] for x in (X, y, weights, offset))
    columns, ridge = np.ascontiguousarray(X.mT), 1e-6 * np.eye(d)
    eta = X @ first + offset
    for _ in range(NEWTON_STEPS):
        mean, variance = moments(eta)
        curvature = (columns * (weights * variance)[:, None]) @ X + ridge
        step = np.linalg.solve(curvature, columns @ (weights * (y - mean))[..., None])
        move = (step.mT @ columns)[:, 0]
        eta = eta + move / np.maximum(abs(move).max(axis=1, keepdims=True) / 2, 1)
        if abs(step).max() < SETTLED:
            break
    squares = (weights * (y - mean) ** 2 / (variance + 1e-12)).sum(axis=1)
    degrees = np.maximum((weights > 0).sum(axis=1) - d, 1)
    # A plain step within a block is no dispersion, and a short series has no other block.
    step = _largest_step(weights * (y - mean), weights * variance).clip(max=squares)
    has_step = step * (degrees - 1) > PLAIN_STEP * (squares - step)
    estimates = (squares - has_step * step) / (degrees - has_step)
    beside = np.pad(estimates, 1, "reflect")
    is_kept = estimates <= WILD_RATIO * np.maximum(beside[:-2], beside[2:])
    by_variance = estimates[is_kept][np.argsort(variance.mean(axis=1)[is_kept])]
    overall = by_variance.mean()
    top = by_variance[-max(len(by_variance) // 4, 3) :].mean()
    error = math.sqrt(2 / (len(by_variance) * (size - d)))
    return float(top if top > overall * (1 + 4 * error) else overall), error


def _largest_step(scores: Floats, information: Floats) -> Floats:
    """Return each block's largest score statistic for a step in the level."""
    before, total = information.cumsum(axis=1)[:, :-1], information.sum(axis=1, keepdims=True)
    shares = before / (total + 1e-300)
    cusums = scores.cumsum(axis=1)[:, :-1] - shares * scores.sum(axis=1, keepdims=True)
    return (cusums**2 / (before * (1 - shares) + 1e-12))[:, 1:-1].max(axis=1)
