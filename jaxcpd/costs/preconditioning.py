"""Fits of a user's loss that depend on neither its units nor its kinks.

The outer products of the rows' gradients give a curvature that any loss has. In the coordinates
where they are the identity, BFGS needs no scale, and it also follows a kinked valley, as Lewis and
Overton found ("Nonsmooth optimization via quasi-Newton methods").
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Bools, Floats
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.solvers.loss import Loss

MOST_ROUNDS = 40
MOST_STEPS, MOST_TRIALS = 200, 40
MOST_MIXED = 24  # parameters; more are only scaled
SETTLED = 1e-8  # a smaller relative gain ends the rounds


class Minimum(NamedTuple):
    theta: Floats
    value: float
    converged: bool


@kernel("loss")
def losses_and_gradients(loss: Loss, rows: Array, thetas: Array) -> tuple[Array, Array]:
    """Each row has its own theta."""
    predicted = loss.linearised(thetas.T, loss.first_memory(rows.T), rows.T)[0]
    gradients = predicted.gradient(loss.score(predicted.eta, rows.T))
    return loss.value(predicted.eta, rows.T), gradients.T


def unit_axes(gradients: Floats, is_bounded: Bools) -> Floats:
    """Return A for theta = theta0 + A u. A bounded parameter keeps an axis of its own."""
    # A gradient that all rows share, as of a ridge term, is only what the fit left undone.
    sizes = np.sqrt((gradients**2).mean(axis=0)) * (np.ptp(gradients, axis=0) > 0)
    scales = 1 / np.where(sizes > 1e-150, sizes, 1)
    mixing = np.eye(len(sizes))
    free = np.flatnonzero(~is_bounded & (sizes > 1e-150))
    if 1 < len(free) <= MOST_MIXED:
        standard = (gradients * scales)[:, free]
        variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
        mixing[np.ix_(free, free)] = axes / np.sqrt(np.where(variances > 1e-13, variances, 1))
    return scales[:, None] * mixing


def minimum(loss: Loss, rows: Floats, box: Floats, placement: Placement) -> Minimum:
    """Minimise from box[0], between box[1] and box[2], until new coordinates gain nothing."""
    (theta, lower, upper), n, double = box, len(rows), placement.in_float64()
    is_bounded = np.isfinite(lower) | np.isfinite(upper)
    size = coarse_bucket(n, 256)
    with double.active(), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        padded = double.on_device(rows, size)

        def terms(theta: Floats) -> tuple[float, Floats]:
            derivatives = losses_and_gradients(loss, padded, np.tile(theta, (size, 1)))
            losses, gradients = (np.asarray(x, np.float64)[:n] for x in derivatives)
            is_finite = np.isfinite(losses).all() and np.isfinite(gradients).all()
            return (losses.sum(), gradients) if is_finite else (np.inf, np.zeros_like(gradients))

        def improved(theta: Floats, axes: Floats) -> Floats:
            def mean(u: Floats) -> tuple[float, Floats]:
                value, gradients = terms(theta + axes @ u)
                return value / n, gradients.mean(axis=0) @ axes

            if not is_bounded.any() and len(theta) <= MOST_MIXED:
                return theta + axes @ _bfgs(mean, len(theta))
            from scipy.optimize import minimize  # slow to import

            scales = np.where(is_bounded, axes.diagonal(), 1)
            limits = np.column_stack([lower - theta, upper - theta]) / scales[:, None]
            u = minimize(mean, 0 * theta, jac=True, method="L-BFGS-B", bounds=limits, tol=1e-14).x
            return (theta + axes @ u).clip(lower, upper)

        value, gradients = terms(theta)
        has_stalled = False
        for turn in range(MOST_ROUNDS):
            axes = unit_axes(gradients, is_bounded)
            # BFGS cannot leave a kink that it starts on, so after a stall it starts a little aside.
            aside = axes @ np.random.default_rng(turn).normal(size=len(theta)) * has_stalled / n
            trial = improved((theta + aside).clip(lower, upper), axes)
            trial_value, trial_gradients = terms(trial)
            gain = value - trial_value
            if gain > 0:
                theta, value, gradients = trial, trial_value, trial_gradients
            stalls = not gain > SETTLED * (1 + abs(value))
            if stalls and has_stalled:
                return Minimum(theta, value, bool(np.isfinite(value)))
            has_stalled = stalls
    return Minimum(theta, value, False)


def _bfgs(function: Callable[[Floats], tuple[float, Floats]], size: int) -> Floats:
    """Minimise from 0 under the weak Wolfe condition. SciPy's strong one fails at a kink."""
    u, inverse = np.zeros(size), np.eye(size)
    value, gradient = function(u)
    for _ in range(MOST_STEPS):
        direction = -inverse @ gradient
        slope, low, high, step = gradient @ direction, 0.0, np.inf, 1.0
        if not slope < -1e-13 * (1 + abs(value)):
            break
        for _ in range(MOST_TRIALS):
            new_value, new_gradient = function(u + step * direction)
            if not new_value <= value + 1e-4 * step * slope:
                high = step
            elif new_gradient @ direction < 0.9 * slope:
                low = step
            else:
                break
            step = 2 * low if high == np.inf else (low + high) / 2
        else:
            return u + low * direction
        move, turn = step * direction, new_gradient - gradient
        across = np.eye(size) - np.outer(move, turn) / (move @ turn)
        inverse = across @ inverse @ across.T + np.outer(move, move) / (move @ turn)
        u, value, gradient = u + move, new_value, new_gradient
    return u
