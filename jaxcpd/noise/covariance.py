"""The noise's covariance, estimated so that changes barely move it, and whitening by it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd.arrays import EPS, AnyArray, Floats
from jaxcpd.inputs import options
from jaxcpd.stats.mad import scale_along_time

WILD_STEP = 10.0  # noise units: a step this large is a change, and not noise
ROWS_PER_COLUMN = 10  # with fewer, correlations are not estimated
SMALLEST_EIGENVALUE = 1e-8
RICE_EFFICIENCY = 2 / 3  # degrees of freedom for each row
LARGEST_ALLOWANCE = 1.4  # in a few rows, the changes have raised the estimate already


@dataclass(frozen=True)
class Noise:
    """Each column's standard deviation, 0 if it is constant, and their correlations if known."""

    scale: Floats
    correlation: Floats | None = None

    @staticmethod
    def of_covariance(covariance: AnyArray, xp: Any = np) -> "Noise":
        scale = xp.sqrt(xp.diag(covariance))
        unit = xp.where(scale > 0, scale, xp.inf)
        return Noise(scale, covariance / unit[None] / unit[:, None] if len(scale) > 1 else None)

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

    def whitened(self, centred: AnyArray, xp: Any = np) -> tuple[AnyArray, Any]:
        """Return columns of independent unit noise, and how many of them are not redundant."""
        standard = centred / xp.where(self.scale > 0, self.scale, xp.inf)[None]
        if self.correlation is None:
            return standard, (self.scale > 0).sum()
        eigenvalues, axes = self.principal_axes(xp)
        return standard @ (axes / xp.sqrt(eigenvalues)[None]), (
            eigenvalues > SMALLEST_EIGENVALUE
        ).sum()

    def principal_axes(self, xp: Any = np) -> tuple[AnyArray, AnyArray]:
        eigenvalues, axes = xp.linalg.eigh(self.correlation)
        return eigenvalues.clip(min=SMALLEST_EIGENVALUE), axes


def rice(X: AnyArray, xp: Any = np, n: Any = None) -> Noise:
    """Half the mean square of first differences, without those that are plainly changes.

    With a traced `n`, X has n rows and then repeats the last.
    """
    (rows, p), robust = X.shape, scale_along_time(X.T, xp, n)
    if rows < 2:
        return Noise(robust)
    n = rows if n is None else n
    steps = xp.diff(X.astype(robust.dtype, copy=False), axis=0)
    steps /= xp.where(robust > 0, robust, xp.inf)[None]
    wild = abs(steps) > WILD_STEP
    mostly_flat = 2 * xp.count_nonzero(steps, axis=0) < n
    steps *= ~wild
    squares = xp.einsum("ij,ij->j", steps, steps)
    rms = xp.sqrt(
        (squares + (squares == 0)) / (2 * xp.maximum(n - 1 - xp.count_nonzero(wild, axis=0), 1))
    )
    scale = robust * xp.where(mostly_flat | (squares == 0), 1, rms)
    if p == 1 or rows < ROWS_PER_COLUMN * p:
        return Noise(scale)
    steps *= ~wild.any(axis=1, keepdims=True)  # in all columns, so that copies stay copies
    correlation = Noise.of_covariance(steps.T @ steps, xp).correlation
    is_estimated = ~xp.eye(p, dtype=bool) & (n >= ROWS_PER_COLUMN * p)
    return Noise(scale, xp.where(is_estimated, correlation, xp.diag(scale > 0)))


def above_rounding(noise: Noise, centred: Floats) -> tuple[Noise, tuple[str, ...]]:
    """Raise scales so small that rounding in a residual sum of squares would pass for signal."""
    floor = np.sqrt(10 * EPS * np.einsum("ij,ij->j", centred, centred))
    if (noise.scale >= floor).all():
        return noise, ()
    message = "The noise is too small for the arithmetic, so a larger level was assumed."
    return Noise(np.maximum(noise.scale, floor)), (message,)


def estimated_noise(setting: Any, values: AnyArray, xp: Any = np, n: Any = None) -> Noise:
    """From a model's `noise` option: "rice", "mad" or the known values."""
    if not isinstance(setting, str):
        return Noise.given(setting, values.shape[1])
    if setting == "mad":
        return Noise(scale_along_time(values.T, xp, n))
    noise = rice(values, xp, n)
    factor = allowance(len(values) if n is None else n, values.shape[1], xp)
    return Noise(noise.scale * xp.sqrt(factor).astype(noise.scale.dtype), noise.correlation)


def allowance(n: Any, p: int, xp: Any = np) -> Any:
    """Return by how much to raise Rice's variance, so that its error adds no false changes.

    A gain is then Hotelling's T^2, and by Bartlett (df - p/2) log(1 + T^2 / df) is the chi-square
    that the penalties expect. Separate scales of many columns average their errors.
    """
    df = RICE_EFFICIENCY * xp.maximum(n, 2)
    chi_square = (p + 2) * xp.log(xp.maximum(n, 2))
    is_joint = n >= ROWS_PER_COLUMN * p
    joint, x = xp.where(is_joint, p, 1), chi_square / xp.where(is_joint, 1, p)
    factor = df * xp.expm1(xp.minimum(x / xp.maximum(df - joint / 2, 1), 9)) / x
    return factor.clip(1, LARGEST_ALLOWANCE)
