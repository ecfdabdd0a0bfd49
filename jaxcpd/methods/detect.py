"""`detect`: one call that picks the method and its settings, and says why."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcpd import models
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.methods.assumptions import unchecked
from jaxcpd.methods.binseg import binseg
from jaxcpd.methods.door import enter
from jaxcpd.methods.esac import esac
from jaxcpd.methods.mxpbf import mxpbf
from jaxcpd.methods.pelt import pelt
from jaxcpd.methods.problems import as_model
from jaxcpd.methods.regression_dp import regression_dp
from jaxcpd.models.contract import Model
from jaxcpd.models.glm import GLM
from jaxcpd.models.real_noise import long_run_variance
from jaxcpd.result.core import Result

MOST_PELT_COLUMNS = 8
MOST_PELT_ROWS = 10_000  # with few changes PELT is quadratic, except for the mean of one column
MOST_PYTHON_ROWS = 300
MOST_ROUNDS = 8
SEQUENTIAL = models.Custom, GLM, models.ARMA, models.ARIMA, models.GARCH  # SeGD is linear in n


def detect(
    X: Any,
    y: Any = None,
    *,
    model: Any = "mean",
    noise: Any = "auto",
    n_changes: int | None = None,
    min_size: int | None = None,
    missing: str = "error",
    progress: bool | None = None,
) -> Result:
    """Find the changes in a series, with no tuning. `settings["why"]` explains the method used.

    Args:
        X: Rows are time.
        y: The response of a regression model.
        model: What changes: a name, or an object of `jaxcpd.models`.
        noise: For the mean, "auto" allows for serial dependence, drift, correlated columns, heavy
            tails and spikes; for a linear model or a trend, for serial dependence. "mad" takes the
            noise to be independent. Or the known standard deviations.
        n_changes: Find exactly so many changes.
        min_size: The fewest rows in a segment.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    >>> from statsmodels.datasets import nile
    >>> flow = nile.load_pandas().data.astype(int).set_index("year")
    >>> list(detect(flow).times)
    [1899]
    """
    return enter(_detect, **locals())


def _detect(
    Xs: Sequence[Table],
    ys: Sequence[Table | None],
    *,
    model: Any,
    noise: Any,
    progress: bool | None,
    **limits: Any,
) -> list[Result]:
    (X,), (y,), model = Xs, ys, as_model(model)
    noise = options.noise(noise, ["auto", "mad"])
    limits = {name: value for name, value in limits.items() if value is not None}
    usual = model == type(model)() if type(model) in models.NAMED.values() else False
    if usual and (isinstance(model, models.Mean) or not isinstance(noise, str)):
        if not hasattr(model, "noise"):
            raise ValueError(
                f"The model {type(model).__name__} takes no known noise. Leave noise out."
            )
        model = replace(model, noise=noise)  # type: ignore[type-var]
    method, why = _choose(model, X, y, usual, limits)
    if method is esac:
        result = esac(X, noise=noise, progress=progress)
    elif method is mxpbf:
        change = "both" if isinstance(model, models.MeanVariance) else "covariance"
        result = mxpbf(X, change=change, progress=progress)
    elif method is regression_dp:
        result = regression_dp(X, y, progress=progress, **limits)
    else:
        how = {"model": model, "progress": progress, **limits}
        with_memory = (
            noise == "auto"
            and "n_changes" not in limits
            and getattr(model, "noise", None) == "rice"
        )
        if with_memory and isinstance(model, models.Linear | models.Trend):
            result = _allowing_for_memory(method, X, y, how)
        else:
            result = method(X, y, **how)
    return [replace(result, settings={**result.settings, "why": why})]


def _choose(
    model: Model, X: Table, y: Table | None, usual: bool, limits: dict[str, Any]
) -> tuple[Any, str]:
    (n, p), free = X.shape, usual and y is None and not limits
    if isinstance(model, models.Mean):
        if p > MOST_PELT_COLUMNS and free and np.ndim(model.noise) < 2:
            return esac, "many columns, of which only a few may change"
        if p == 1:
            return pelt, "one column: the exact optimum is fast"
    wide = p > MOST_PELT_COLUMNS and n < 20 * p
    if isinstance(model, models.Variance | models.MeanVariance) and free and wide:
        return mxpbf, "too many columns to fit a covariance to each segment"
    if usual and model == models.Lasso() and "n_changes" not in limits:
        return regression_dp, "a sparse regression"
    if isinstance(model, models.Graphical | models.EsacScore | models.ThresholdedCusum):
        return binseg, "this model is costly or has only a gain"
    longest = MOST_PYTHON_ROWS if isinstance(model, models.SegmentCost) else MOST_PELT_ROWS
    if n > longest and not isinstance(model, SEQUENTIAL):
        return binseg, "too long for the exact optimum"
    return pelt, "the best partition is within reach"


def _allowing_for_memory(method: Any, X: Table, y: Table | None, how: dict[str, Any]) -> Result:
    """Raise the noise to the long-run level of the residuals, until the changes settle."""
    with unchecked():
        result = method(X, y, **how)
        for _ in range(MOST_ROUNDS):
            residuals = result.residuals().reshape(X.shape[0], -1)
            variance = long_run_variance(residuals, len(result.change_points))
            if len(result.change_points) == 0 or not (variance > 1.5 * residuals.var(axis=0)).any():
                break
            model = replace(how["model"], noise=np.sqrt(variance + 1e-300))
            previous, result = result, method(X, y, **how | {"model": model})
            result = replace(result, notes=(*result.notes, "Allowed for serial dependence."))
            if len(result.change_points) >= len(previous.change_points):
                break
    return result
