"""Estimates of the noise variance that changes barely move. The models use them by default."""

from typing import Literal

import numpy as np

from jaxcpd.arrays import Data, Floats
from jaxcpd.inputs import options
from jaxcpd.inputs.design import Design
from jaxcpd.inputs.table import as_series, as_table
from jaxcpd.noise import covariance, regression

__all__ = ["arma", "generalised_rice", "rice"]


def rice(X: Data) -> Floats | float:
    """Return Rice's estimate of the covariance, the sum of dx dx' / (2 (n - 1)).

    Steps of over ten noise units are left out as changes. With under ten rows per column the
    matrix is diagonal. A vector gives a number.

    Args:
        X: Rows are time.

    Returns:
        A (p, p) matrix, or a number.

    >>> round(rice([0, 1, 0, 1.5, 0]), 4)
    0.8125
    """
    table = as_table(X)
    matrix = covariance.rice(table.values).covariance
    return matrix.item() if table.is_vector else matrix


def generalised_rice(
    X: Data, y: Data, *, window: int | None = None, intercept: bool = True
) -> Floats | float:
    """Return the noise variance of a regression, or the covariance of several responses.

    It comes from how least squares on `window` rows moves as the window slides by one row.

    Args:
        X, y: The regressors and the responses. Rows are time.
        window: By default twice as many rows as there are coefficients, plus four.
        intercept: Whether to fit one.

    Returns:
        A number if y is a vector, and otherwise a matrix.

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.linear(noise=cpd.simulate.Noise(scale=2))
    >>> round(generalised_rice(X, y))
    4
    """
    response = as_table(y, "y")
    table = as_series(X, response).X
    design = Design.of(table.values, options.flag("intercept", intercept))
    if (
        window is not None
        and options.integer("window", window, design.dimension() + 1) >= table.shape[0]
    ):
        raise ValueError(f"window must be below the {table.shape[0]} rows; got {window}.")
    centred = response.values - design.intercept * response.values.mean(axis=0, dtype=np.float64)
    matrix = regression.generalised_rice(design.with_ones, centred, window).covariance
    return matrix.item() if response.is_vector else matrix


def arma(
    x: Data, order: tuple[int, int] = (1, 1), *, criterion: Literal["aic", "bic"] = "bic"
) -> float:
    """Return the innovation variance of an ARMA series, from an AR approximation.

    Args:
        x: One column.
        order: (p, q).
        criterion: It picks the AR order, from p to p + 4 q, by its `generalised_rice` variance.

    Returns:
        The variance.

    >>> import jaxcpd as cpd
    >>> round(arma(cpd.simulate.arma(n=2000).X))
    1
    """
    table, (p, q) = as_table(x, "x"), options.orders(order, "p, q")
    table.require_one_column("This estimate", "Pass one column at a time")
    values = table.values - table.values.mean(dtype=np.float64)
    return regression.innovation_variance(
        values, p, q, options.choice("criterion", criterion, ["aic", "bic"])
    )
