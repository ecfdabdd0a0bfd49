"""Sparse regression, with more columns than a segment has rows."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Floats, Ints, root_mean_square
from jaxcpd.costs.lasso import LassoCost
from jaxcpd.inference.assumptions import WHITE_GAUSSIAN
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs import options
from jaxcpd.inputs.design import Design
from jaxcpd.models.contract import Description, Model, Placement, Problem, Remarks, Series
from jaxcpd.noise.sparse_regression import sparse_noise
from jaxcpd.result.subjects import Subject


@dataclass(frozen=True)
class Lasso(Model):
    """The least of (RSS / 2 + lam sigma sqrt(m) |b|_1) / sigma^2, on columns of unit variance.

    Each segment's `params` has `intercept`, `coefficients`, and `nonzero` by column name.

    Attributes:
        lam: By default sqrt(2 log p).
        noise: The known sigma; by default it is estimated.
        intercept: Whether to fit one, with no penalty.

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.lasso(n=120, p=20, changes=[60])
    >>> cpd.pelt(X, y, model=Lasso()).change_points
    array([59])
    """

    lam: float | None = None
    noise: float | None = None
    intercept: bool = True
    needs_y, offset_on = True, "level"
    assumes = WHITE_GAUSSIAN
    subject = Subject.COEFFICIENT

    def __post_init__(self) -> None:
        options.flag("intercept", self.intercept)
        for name in ("lam", "noise"):
            if getattr(self, name) is not None:
                vars(self)[name] = options.positive(name, getattr(self, name))

    def prepare(self, series: Series, placement: Placement) -> Problem:
        data = SparseData.of(series, self.intercept)
        design, p = data.design, len(data.design.used)
        estimated, active = data.noise_and_sparsity(placement)
        sigma, level = self.noise or estimated, self.lam or math.sqrt(2 * math.log(max(p, 2)))
        return Problem(
            family=LassoCost(level, design.intercept),
            rows=data.rows(sigma),
            dimension=active,
            min_size=max(10, 2 * int(active)),
            describe=lambda bounds, fits: data.describe(bounds, fits, sigma),
            remarks=Remarks(settings={"lam": level, "noise": sigma}),
        )


@dataclass(frozen=True)
class SparseData:
    """A regression in standard form."""

    design: Design
    response: Floats
    offset: float
    names: tuple[str, ...] | None

    @staticmethod
    def of(series: Series, intercept: bool, rescale: bool = True) -> "SparseData":
        X, y = series
        if y is None:
            raise ValueError("A regression needs a response. Pass it as y.")
        y.require_one_column("The lasso", "Fit one response at a time")
        design = Design.of(X.values, intercept, rescale)
        response = y.values[:, 0].astype(np.float64)
        offset = float(response[0] + (response - response[0]).mean()) if design.intercept else 0.0
        return SparseData(design, response - offset, offset, X.names)

    def rows(self, sigma: float) -> Floats:
        return np.column_stack([self.design.values, self.response / sigma])

    def noise_and_sparsity(self, placement: Placement) -> tuple[float, float]:
        X, unit = self.design.values, float(root_mean_square(self.response))
        X, y = X / root_mean_square(X), self.response / unit
        sigma, active = sparse_noise(X, y, self.design.intercept, placement)
        return sigma * unit, active

    def describe(self, bounds: Ints, fits: Floats, sigma: float) -> Description:
        """`fits` has each segment's intercept and slopes, for the response over sigma."""
        design, params, fitted = self.design, [], []
        for (start, end), theta in zip(pairwise(bounds), fits * sigma, strict=True):
            fitted.append(theta[0] + design.values[start:end] @ theta[1:])
            fit = design.params(theta[1 - design.intercept :], self.offset)
            nonzero = np.flatnonzero(fit["coefficients"]).tolist()
            names = nonzero if self.names is None else [self.names[j] for j in nonzero]
            by_name = dict(zip(names, fit["coefficients"][nonzero], strict=True))
            params.append(fit | {"nonzero": by_name})
        slopes = design.per_column(fits[:, 1:] * sigma * root_mean_square(design.values))
        residuals = self.response - np.concatenate(fitted)
        # Shrinkage has already set chance effects to zero, so a smaller move than usual counts.
        variances = (residuals**2).mean() / 2 / np.diff(bounds)[:, None] + 1e-300
        columns = changed_columns(slopes, variances)
        return Description(params, columns, residuals[:, None])
