"""The noise's covariance, estimated so that changes barely move it, and whitening by it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcpd.arrays import Floats
from jaxcpd.inputs import options
from jaxcpd.runtime import backend
from jaxcpd.stats.noise import scale_along_time

WILD_STEP = 10.0  # noise units: a step this large is a change, and not noise
ROWS_PER_COLUMN = 10  # with fewer, correlations are not estimated
SMALLEST_EIGENVALUE = 1e-8
WILD_RATIO = 12.0  # of a window's estimate to the typical one
MOST_WINDOW_CELLS = 4e6


@dataclass(frozen=True)
class Noise:
    """Each column's standard deviation, 0 if it is constant, and their correlations if known."""

    scale: Floats
    correlation: Floats | None = None

    @staticmethod
    def of_covariance(covariance: Floats) -> "Noise":
        scale = np.sqrt(np.diag(covariance))
        unit = np.where(scale > 0, scale, np.inf)
        return Noise(scale, covariance / unit / unit[:, None] if len(scale) > 1 else None)

    @staticmethod
    def given(value: Any, columns: int) -> "Noise":
        if np.ndim(value) < 2:
            return Noise(options.known_scales(value, columns))
        matrix = np.asarray(value, np.float64)
        fits = matrix.shape == (columns, columns) and np.allclose(matrix, matrix.T)
        if not fits or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError(
                f"noise as a matrix must be a positive definite {columns} x {columns} covariance."
            )
        return Noise.of_covariance(matrix)

    @property
    def covariance(self) -> Floats:
        correlation = np.eye(len(self.scale)) if self.correlation is None else self.correlation
        return correlation * np.outer(self.scale, self.scale)

    def whitened(self, centred: Floats) -> tuple[Floats, int]:
        """Return columns of independent unit noise, and how many of them are not redundant."""
        standard = centred / np.where(self.scale > 0, self.scale, np.inf)
        if self.correlation is None:
            return standard, int((self.scale > 0).sum())
        eigenvalues, axes = np.linalg.eigh(self.correlation)
        rank = int((eigenvalues > SMALLEST_EIGENVALUE).sum())
        return standard @ (axes / np.sqrt(eigenvalues.clip(min=SMALLEST_EIGENVALUE))), rank


def rice(X: Floats) -> Noise:
    """Half the mean square of first differences, without those that are plainly changes."""
    n, p = X.shape
    robust = scale_along_time(X.T, np)
    if n < 2:
        return Noise(robust)
    steps = np.subtract(X[1:], X[:-1], dtype=np.float64)
    steps /= np.where(robust > 0, robust, np.inf)
    wild = abs(steps) > WILD_STEP
    mostly_flat = 2 * np.count_nonzero(steps, axis=0) < n
    steps[wild] = 0
    squares = np.einsum("ij,ij->j", steps, steps)
    rms = np.sqrt(squares / (2 * np.maximum(n - 1 - np.count_nonzero(wild, axis=0), 1)))
    scale = robust * np.where(mostly_flat | (squares == 0), 1, rms)
    if p == 1 or n < ROWS_PER_COLUMN * p:
        return Noise(scale)
    steps[wild.any(axis=1)] = 0  # in all columns, so that copies of a column stay copies
    correlation = Noise.of_covariance(steps.T @ steps).correlation
    assert correlation is not None
    np.fill_diagonal(correlation, scale > 0)
    return Noise(scale, correlation)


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


def above_rounding(noise: Noise, centred: Floats) -> tuple[Noise, tuple[str, ...]]:
    """Raise scales so small that rounding in a residual sum of squares would pass for signal."""
    floor = np.sqrt(10 * backend.current().eps * np.einsum("ij,ij->j", centred, centred))
    if (noise.scale >= floor).all():
        return noise, ()
    said = "The noise is too small for the arithmetic, so a larger level was assumed."
    return Noise(np.maximum(noise.scale, floor)), (said,)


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
