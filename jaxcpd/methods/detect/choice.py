"""Which method `detect` uses, and why."""

import numpy as np

from jaxcpd import models
from jaxcpd.decomposition.regression import FALSE_ALARM
from jaxcpd.inputs.table import Series
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.models.contract import Model
from jaxcpd.models.glm import GLM

MOST_PELT_COLUMNS = 8
MOST_PELT_ROWS = 10_000  # with few changes PELT is quadratic, except for the mean of one column
MOST_PYTHON_ROWS = 300
MANY_REGRESSORS = 8
SEQUENTIAL = models.Custom, GLM, models.ARMA, models.ARIMA, models.GARCH  # SeGD is linear in n


def choose(
    model: Model, series: Series, is_default: bool, settings: DetectSettings
) -> tuple[str, str]:
    """`is_default` says that the model has no settings of the user's, and the rows no weights."""
    (n, p), has_count = series.X.shape, settings.n_changes is not None
    free = is_default and series.y is None and not has_count and settings.min_size is None
    if isinstance(model, models.Mean):
        if p > MOST_PELT_COLUMNS and free and np.ndim(model.noise) < 2:
            return "esac", "many columns, of which only a few may change"
        if settings.false_alarm != FALSE_ALARM and free and np.ndim(model.noise) < 2:
            return "esac", "it holds a stated rate of false alarms"
        if p == 1:
            return "pelt", "one column: the exact optimum is fast"
    wide = p > MOST_PELT_COLUMNS and n < 20 * p
    if isinstance(model, models.Variance | models.MeanVariance) and free and wide:
        return "mxpbf", "too many columns to fit a covariance to each segment"
    if model == models.Lasso() and not has_count:
        return "regression_dp", "a sparse regression"
    if isinstance(model, models.Graphical | models.EsacScore | models.ThresholdedCusum):
        return "binseg", "this model is costly or has only a gain"
    longest = MOST_PYTHON_ROWS if isinstance(model, models.SegmentCost) else MOST_PELT_ROWS
    regressors = (
        p * model.order if isinstance(model, models.VAR) else p * isinstance(model, models.Linear)
    )
    if regressors >= MANY_REGRESSORS:  # each of PELT's n^2 / 2 costs is cubic in them
        longest = 2 * MOST_PELT_ROWS // regressors
    if n > longest and not isinstance(model, SEQUENTIAL):
        return "binseg", "too long for the exact optimum"
    return "pelt", "the best partition is within reach"
