"""The noise of a regression whose coefficients change at unknown rows."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcpd.arrays import Floats
from jaxcpd.inputs.design import Design, lagged
from jaxcpd.noise.covariance import ROWS_PER_COLUMN, Noise, rice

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
        moves = _window_moves(basis * n**0.5, residuals, size)
        if moves is not None:
            noise = Noise.of_covariance(_trimmed_mean(moves))
            return noise if n >= ROWS_PER_COLUMN * Y.shape[1] else Noise(noise.scale)
        size *= 2  # most windows were singular, as with a rare dummy column
    return Noise(rice(residuals).scale * (n / max(n - r, 1)) ** 0.5)


def innovation_variance(x: Floats, p: int, q: int, criterion: str) -> float:
    """Of a centred ARMA(p, q) column, by the AR of order p to p + 4 q that the criterion picks."""
    n, longest = len(x), max(p + 4 * q, 1)
    if n < (fewest := 7 * longest + 18):
        raise ValueError(f"x has {n} rows, and order={p, q} needs at least {fewest}.")

    def variance(order: int) -> float:
        past = Design.of(lagged(x, order)[longest:], intercept=True).with_ones
        return float(generalised_rice(past, x[longest:]).covariance.item())

    price = 2 if criterion == "aic" else math.log(n)
    variances = {k: variance(k) for k in range(max(p, 1), longest + 1)}
    return variances[min(variances, key=lambda k: variances[k] * math.exp(price * k / n))]


def _window_moves(X: Floats, Y: Floats, size: int) -> Floats | None:
    """Return (window, response, response) estimates, or None if most windows are singular."""
    count, r = len(X) - size, X.shape[1]
    step = int(count * size * r // MOST_WINDOW_CELLS) + 1
    x, y = (sliding_window_view(a, size + 1, axis=0)[::step] for a in (X, Y))
    shared = x[..., 1:-1] @ x[..., 1:-1].mT
    ridge = 1e-9 * np.eye(r)
    old, new = (np.linalg.inv(shared + x[..., [i]] * x[..., [i]].mT + ridge) for i in (0, -1))
    regular = np.maximum(np.einsum("tii->t", old), np.einsum("tii->t", new)) < 1e7
    if regular.mean() < 0.5:
        return None
    move = new @ (x[..., 1:] @ y[..., 1:].mT) - old @ (x[..., :-1] @ y[..., :-1].mT)
    trace = np.einsum("tii->t", old + new) - 2 * np.einsum("tij,tij->t", old @ shared, new)
    regular &= trace > 1e-12
    return (move.mT @ move)[regular] / trace[regular, None, None] if regular.any() else None


def _trimmed_mean(estimates: Floats) -> Floats:
    variances = np.einsum("tii->ti", estimates)
    level = np.median(variances, axis=0) / 0.5  # about a median's share of the mean
    if not level.all():
        level = np.where(level > 0, level, variances.mean(axis=0))
    kept = (variances <= WILD_RATIO * level).all(axis=1)
    return estimates[kept if kept.any() else slice(None)].mean(axis=0)
