"""`detect` for "linear" and "trend": the decomposition's changes, and the model between them."""

from dataclasses import replace

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Floats
from jaxcpd.decomposition.decompose import Decomposition, Given
from jaxcpd.decomposition.penalties import Trend
from jaxcpd.decomposition.regression import LEVEL
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.design import Design
from jaxcpd.inputs.table import Series, Table
from jaxcpd.methods.decomposed import allowances, takes_the_pass
from jaxcpd.methods.detect import report
from jaxcpd.methods.detect.mean import as_asked, known_in, large_enough
from jaxcpd.methods.detect.notes import left_out_note
from jaxcpd.methods.detect.segments import Segments, described, trend_of
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.problems import ProblemBatch, prepared
from jaxcpd.methods.result import Result
from jaxcpd.result.details import Details
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.lockstep import Procedure, Schedule
from jaxcpd.runtime.placement import Placement

NEGLIGIBLE_WEIGHT = 1e-30  # least squares takes none of 0


def least_squares_parts(
    series: Series, settings: DetectSettings, placement: Placement, schedule: Schedule
) -> Procedure[Decomposition]:
    (X, y), model = series, settings.model
    clock = Clock.of(Table(X.values))  # both models count rows
    if isinstance(model, models.Trend):
        given = Given(X.values, clock, X.weights, known=known_in(series), gaps=X.gaps)
        terms = {"trend": Trend(1, 1), "steps": not model.continuous}
        return (
            yield from as_asked(given, settings, placement, schedule, settings.min_size, **terms)
        )
    assert isinstance(model, models.Linear) and y is not None
    regressors = Design.of(X.values, model.intercept).with_ones
    given = Given(y.values, clock, X.weights, regressors, known=known_in(series))
    min_size = settings.min_size or 2 * regressors.shape[1] + 3
    return (yield from as_asked(given, settings, placement, schedule, min_size, trend=LEVEL))


def fitted_between(
    series: Series, parts: Decomposition, settings: DetectSettings, placement: Placement
) -> Result:
    """Fit the model to each segment, without the outliers."""
    model, clock, segments = settings.model, Clock.of(Table(series.X.values)), None
    parts, left_out = large_enough(parts, series, clock, settings)
    if isinstance(model, models.Trend):
        model = replace(model, continuous=False)
        segments = described(parts, clock.time)
    weights = parts.weights
    if len(parts.outliers):
        weights = np.ones(len(parts.adjusted)) if weights is None else weights.copy()
        weights[parts.outliers] = 0
    if weights is not None:
        weights = np.maximum(weights, NEGLIGIBLE_WEIGHT * weights.max())
    weighted = series._replace(X=replace(series.X, weights=weights))
    (case,) = prepared([weighted], replace(settings, model=model, penalty=0.0), placement)

    def details(_: int, __: slice, costs: Floats) -> Details:
        details = report.details(parts, settings, costs, np.empty((0, 0)), np.empty((0, 0)))
        return replace(details, **report.answers(parts, segments, settings, left_out))

    recorded = report.recorded(parts, settings) | {"model": repr(settings.model)}
    given = parts.points, "detect", recorded, report.approximations(parts), details
    (result,) = ProblemBatch([case], placement).results(*given)
    if segments and any(not change.is_step for change in parts.changes):
        result = _with_joined_lines(result, series, parts, segments)
    if segments and takes_the_pass(Given(series.X.values, clock, series.X.weights)):
        result = replace(result, columns=tuple(change.columns for change in parts.changes))
    return replace(
        result,
        column_gains=report.column_gains(parts) if segments else None,
        p_value=parts.overall_p_value,
        p_values=np.array([change.p_value for change in parts.changes]),
        outliers=parts.outliers,
        notes=result.notes + allowances(parts) + left_out_note(left_out),
        _observed=replace(result._data(), profiles=report.profiles(parts)),
    )


def _with_joined_lines(
    result: Result, series: Series, parts: Decomposition, segments: Segments
) -> Result:
    """Replace the separately fitted lines with lines that meet at the bends."""
    trend = trend_of(parts, segments)
    intercepts = segments.means - segments.slopes * segments.centres
    return replace(
        result,
        params=Stacked(intercept=intercepts, slope=segments.slopes),
        scores=np.array([change.score for change in parts.changes]),
        costs=report.costs_of(parts, segments),
        _observed=replace(result._data(), residuals=series.X.values - trend),
    )
