"""`detect` for "linear" and "trend": the decomposition's changes, and the model between them."""

from dataclasses import replace

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Floats
from jaxcpd.decomposition.decompose import Decomposition, Given
from jaxcpd.decomposition.regression import LEVEL, Trend
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.design import Design
from jaxcpd.inputs.table import Series, Table
from jaxcpd.methods.decomposed import allowances
from jaxcpd.methods.detect import report
from jaxcpd.methods.detect.mean import as_asked
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.problems import ProblemBatch, prepared
from jaxcpd.methods.result import Result
from jaxcpd.result.details import Details
from jaxcpd.runtime.lockstep import Procedure
from jaxcpd.runtime.placement import Placement

NEGLIGIBLE_WEIGHT = 1e-30  # least squares takes none of 0


def least_squares_parts(
    series: Series, settings: DetectSettings, compiled: bool
) -> Procedure[Decomposition]:
    (X, y), model = series, settings.model
    clock = Clock.of(Table(X.values))  # both models count rows
    if isinstance(model, models.Trend):
        given = Given(X.values, clock, X.weights)
        return (yield from as_asked(given, settings, compiled, Trend(1, 1), settings.min_size))
    assert isinstance(model, models.Linear) and y is not None
    regressors = Design.of(X.values, model.intercept).with_ones
    given = Given(y.values, clock, X.weights, regressors)
    min_size = settings.min_size or 2 * regressors.shape[1] + 3
    return (yield from as_asked(given, settings, compiled, LEVEL, min_size))


def fitted_between(
    series: Series, parts: Decomposition, settings: DetectSettings, placement: Placement
) -> Result:
    """Fit the model to each segment, without the outliers."""
    weights = parts.weights
    if len(parts.outliers):
        weights = np.ones(len(parts.adjusted)) if weights is None else weights.copy()
        weights[parts.outliers] = 0
    if weights is not None:
        weights = np.maximum(weights, NEGLIGIBLE_WEIGHT * weights.max())
    weighted = series._replace(X=replace(series.X, weights=weights))
    (case,) = prepared([weighted], replace(settings, penalty=0.0), placement)

    def details(_: int, __: slice, costs: Floats) -> Details:
        return report.details(parts, settings, costs, np.empty((0, 0)), np.empty((0, 0)))

    recorded = report.recorded(parts, settings) | {"model": repr(settings.model)}
    given = parts.points, "detect", recorded, report.approximations(parts), details
    (result,) = ProblemBatch([case], placement).results(*given)
    p_values = np.array([change.p_value for change in parts.changes])
    return replace(
        result, p_values=p_values, outliers=parts.outliers, notes=result.notes + allowances(parts)
    )
