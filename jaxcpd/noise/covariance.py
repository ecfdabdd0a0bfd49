"""The noise's covariance, estimated so that changes barely move it, and whitening by it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs import options
from jaxcpd.noise.scale import robust_scale

WILD_STEP = 10.0  # noise units: a step this large is a change, and not noise
ROWS_PER_COLUMN = 10  # with fewer, correlations are not estimated
SMALLEST_EIGENVALUE = 1e-8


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
    robust = robust_scale(X)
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


def above_rounding(noise: Noise, centred: Floats, eps: float) -> tuple[Noise, tuple[str, ...]]:
    """Raise scales so small that rounding in a residual sum of squares would pass for signal."""
    floor = np.sqrt(10 * eps * np.einsum("ij,ij->j", centred, centred))
    if (noise.scale >= floor).all():
        return noise, ()
    said = "The noise is too small for the arithmetic, so a larger level was assumed."
    return Noise(np.maximum(noise.scale, floor)), (said,)


def estimated_noise(setting: Any, values: Floats) -> Noise:
    """From a model's `noise` option: "rice", "mad" or the known values."""
    if not isinstance(setting, str):
        return Noise.given(setting, values.shape[1])
    return rice(values) if setting == "rice" else Noise(robust_scale(values))
