"""The noise of a regression whose coefficients change at unknown rows."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Floats
from jaxcpd.inputs.design import Design, lagged
from jaxcpd.messages import worded
from jaxcpd.noise.covariance import ROWS_PER_COLUMN, Noise, rice
from jaxcpd.stats.along_time import namespace

WILD_RATIO = 12.0  # of a window's estimate to the typical one; a chi-square seldom gets there
MOST_WINDOW_CELLS = 4e6


def generalised_rice(X: Floats, Y: Floats, window: int | None = None) -> Noise:
    """The noise of Y given X, from how least squares on a sliding window moves at each step.

    With b_t the fit on the rows from t, H_t their inverse Gram matrix, and K_t the Gram matrix of
    the rows shared with the next window, |b_(t+1) - b_t|^2 / tr(H_t + H_(t+1) - 2 H_t K_t H_(t+1))
    has the noise variance as its mean. Windows that span a change are trimmed.
    """
    n = len(X)
    basis, singular, _ = np.linalg.svd(X, full_matrices=False)
    basis = basis[:, singular > 1e-6 * singular.max(initial=0)]  # no units and no collinearity
    r = basis.shape[1]
    residuals = Y - basis @ (basis.T @ Y)
    size = window or 2 * r + 4
    while r > 0 and size < n and (window or 3 * size <= n):
        moves, regular = _window_moves(basis * n**0.5, residuals, size)
        if regular.any():
            return _from_moves(moves, regular, n)
        size *= 2  # most windows were singular, as with a rare dummy column
    return _from_residuals(residuals, r)


def traced_generalised_rice(X: Array, Y: Array) -> tuple[Noise, Array]:
    """For independent columns of X, with the first window alone. Also say if that would do."""
    n, r = X.shape
    basis = jnp.linalg.qr(X)[0]
    residuals, size = Y - basis @ (basis.T @ Y), 2 * r + 4
    if 3 * size > n:
        return _from_residuals(residuals, r), jnp.array(True)
    moves, regular = _window_moves(basis * n**0.5, residuals, size)
    return _from_moves(moves, regular | ~regular.any(), n), regular.any()


def _from_residuals(residuals: AnyArray, r: int) -> Noise:
    n = len(residuals)
    return Noise(rice(residuals, namespace(residuals)).scale * (n / max(n - r, 1)) ** 0.5)


def innovation_variance(x: Floats, p: int, q: int, criterion: str) -> float:
    """Of a centred ARMA(p, q) column, by the AR of order p to p + 4 q that the criterion picks."""
    n, longest = len(x), max(p + 4 * q, 1)
    if n < (fewest := 7 * longest + 18):
        raise ValueError(
            worded("x has {} rows, and {order=} needs at least {}.", n, fewest, order=(p, q))
        )

    def variance(order: int) -> float:
        past = Design.of(lagged(x, order)[longest:], intercept=True).with_ones
        return float(generalised_rice(past, x[longest:]).covariance.item())

    lag_penalty = 2 if criterion == "aic" else math.log(n)
    variances = {k: variance(k) for k in range(max(p, 1), longest + 1)}
    return variances[min(variances, key=lambda k: variances[k] * math.exp(lag_penalty * k / n))]


def _window_moves(X: AnyArray, Y: AnyArray, size: int) -> tuple[AnyArray, AnyArray]:
    """Return (window, response, response) estimates, and which count: none if most are singular."""
    xp, count, r = namespace(X), len(X) - size, X.shape[1]
    step = int(count * size * r // MOST_WINDOW_CELLS) + 1
    windows = np.arange(0, count, step)[:, None] + np.arange(size + 1)
    x, y = X[windows].mT, Y[windows].mT
    shared = x[..., 1:-1] @ x[..., 1:-1].mT
    ridge = 1e-9 * xp.eye(r, dtype=X.dtype)[None]
    ends = x[..., :1], x[..., -1:]
    old, new = (xp.linalg.inv(shared + row * row.mT + ridge) for row in ends)
    regular = xp.maximum(xp.einsum("tii->t", old), xp.einsum("tii->t", new)) < 1e7
    move = new @ (x[..., 1:] @ y[..., 1:].mT) - old @ (x[..., :-1] @ y[..., :-1].mT)
    trace = xp.einsum("tii->t", old + new) - 2 * xp.einsum("tij,tij->t", old @ shared, new)
    regular &= (regular.mean() >= 0.5) & (trace > 1e-12)
    return (move.mT @ move) / xp.where(regular, trace, 1)[:, None, None], regular


def _from_moves(estimates: AnyArray, regular: AnyArray, n: int) -> Noise:
    """Take the trimmed mean of the `regular` estimates."""
    xp = namespace(estimates)
    variances = xp.einsum("tii->ti", estimates)
    counted = xp.where(regular[:, None], variances, xp.nan)
    level = xp.nanmedian(counted, axis=0) / 0.5  # about a median's share of the mean
    level = xp.where(level > 0, level, xp.nanmean(counted, axis=0))
    kept = regular & (variances <= WILD_RATIO * level[None]).all(axis=1)
    kept = xp.where(kept.any(), kept, regular)
    mean = xp.where(kept[:, None, None], estimates, 0).sum(axis=0) / kept.sum()
    noise = Noise.of_covariance(mean, xp)
    return noise if n >= ROWS_PER_COLUMN * len(mean) else Noise(noise.scale)
