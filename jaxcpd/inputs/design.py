"""Regressors in standard form, and the way back to the user's coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, root_mean_square


@dataclass(frozen=True)
class Design:
    """The varying columns, each scaled, and centred if there is an intercept."""

    values: Floats
    used: Ints
    centre: Floats
    scale: Floats
    intercept: bool
    constants: Floats  # for each of the user's columns, its value if it serves as the intercept

    @staticmethod
    def of(X: Floats, intercept: bool, rescale: bool = True) -> "Design":
        varies = X.max(axis=0) > X.min(axis=0)
        constants = np.where(varies, 0.0, X[0])
        constants[np.flatnonzero(constants)[1:]] = 0
        intercept = intercept or bool(constants.any())
        used = np.flatnonzero(varies)
        values = X[:, used].astype(np.float64)
        centre = values.mean(axis=0) if intercept else np.zeros(len(used))
        values -= centre
        scale = root_mean_square(values) if rescale else np.ones(len(used))
        return Design(values / scale, used, centre, scale, intercept, constants)

    @property
    def with_ones(self) -> Floats:
        return np.column_stack([np.ones((len(self.values), int(self.intercept))), self.values])

    def dimension(self) -> int:
        """Count the coefficients that can be told apart."""
        eigenvalues = np.linalg.eigvalsh(self.values.T @ self.values / len(self.values))
        return self.intercept + int((eigenvalues > 1e-11).sum())

    def per_column(self, slopes: Floats) -> Floats:
        """Place (segment, used column, ...) values among all the user's columns."""
        full = np.zeros((len(slopes), len(self.constants), *slopes.shape[2:]))
        full[:, self.used] = slopes
        return full

    def params(self, theta: Floats, offset: Any = 0.0) -> dict[str, Any]:
        """From the coefficients of `with_ones`, for a response that had `offset` taken off."""
        slopes = (theta[int(self.intercept) :].T / self.scale).T
        level = theta[0] if self.intercept else 0 * theta.sum(axis=0)
        intercept = level + offset - self.centre @ slopes
        coefficients = self.per_column(slopes[None])[0]
        for column in np.flatnonzero(self.constants):
            coefficients[column] = intercept / self.constants[column]
            intercept = 0 * intercept
        return {"intercept": intercept, "coefficients": coefficients}


def standard_regressors(X: AnyArray, intercept: bool) -> AnyArray:
    """Return `Design.values` at a fixed shape: with an intercept, a constant column becomes 0."""
    if intercept:
        X = X - X[:1]
        X = X - X.mean(axis=0, keepdims=True)
    return X / root_mean_square(X)[None]


def lagged(values: AnyArray, order: int) -> AnyArray:
    """Return the rows at lags 1 to `order` side by side, with zeros before the series."""
    xp = values.__array_namespace__()
    padded = xp.pad(values, [(order, 0), (0, 0)])
    pieces = [padded[order - k : len(padded) - k] for k in range(1, order + 1)]
    return xp.hstack([values[:, :0], *pieces])
