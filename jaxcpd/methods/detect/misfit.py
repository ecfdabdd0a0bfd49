"""What `detect` does where the residuals break a named model's assumptions."""

import math
from dataclasses import replace

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Floats, residuals_between, root_mean_square, segment_means
from jaxcpd.decomposition.feature_changes import IN_BLOCKS, feature_changes, of_rows
from jaxcpd.decomposition.findings import Tested
from jaxcpd.decomposition.regression import FALSE_ALARM
from jaxcpd.decomposition.sample import NONE_KNOWN
from jaxcpd.inference.assumptions import GAUSSIAN_SEGMENTS, is_broken
from jaxcpd.inputs.table import Series, Table
from jaxcpd.methods.decomposed import in_float64, plan_for, schedule_for
from jaxcpd.methods.detect.other_tests import at_level
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.mxpbf import method as mxpbf
from jaxcpd.methods.mxpbf.method import MxpbfSettings
from jaxcpd.methods.problems import ProblemBatch, prepared
from jaxcpd.methods.result import Result
from jaxcpd.noise.tails import normal_scores
from jaxcpd.result.details import BinsegDetails, Details, PeltDetails
from jaxcpd.result.findings import Remarks, located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.lockstep import Procedure
from jaxcpd.runtime.placement import Placement

# The features whose mean each model's parameters move.
WATCHED = {
    models.Variance: ("sizes", "pairs"),
    models.Graphical: ("sizes", "pairs"),
    models.MeanVariance: ("level", "sizes", "pairs"),
    models.Rank: ("level",),
    models.Quantile: ("level", "beyond"),
    models.Exponential: ("level",),
    models.Kernel: ("level", "sizes", "pairs", "waves"),
    models.AR: ("level", "lags"),
    models.VAR: ("level", "lags", "pairs"),
    models.ARMA: ("lags", "sizes"),
    models.ARIMA: ("lags", "sizes"),
}
RESAMPLED = (
    "The residuals break the model's assumptions, so the changes were found from ranks, by "
    "resampling. The parameters are the model's."
)
RANKED = "The residuals break the model's assumptions, so it was applied to normal scores."


def resampled(
    first: Result, series: Series, settings: DetectSettings, placement: Placement
) -> Result:
    """Find the changes by tests that assume less, and fit the model between them."""
    model, values = settings.model, series.X.values.astype(np.float64)
    (case,) = prepared([series], replace(settings, penalty=0.0), placement)
    if isinstance(model, models.ARIMA):
        values = np.diff(values, model.order[1], axis=0)
    values = values[-len(case.problem.rows) :]
    schedule = schedule_for([values.size], placement, may_compile=False)
    plan = plan_for(
        len(values), schedule, settings.false_alarm, settings.seed, case.problem.min_size
    )

    def search() -> Procedure[Tested]:
        features = yield from of_rows(values, WATCHED[type(model)], getattr(model, "level", 0.5))
        return (yield from feature_changes(features, NONE_KNOWN, plan))

    ((changes, p_value),) = in_float64([search()], placement, schedule)
    points = np.array([change.row for change in changes], np.int64)

    def details(_: int, __: slice, costs: Floats) -> Details:
        if isinstance(old := first.details, PeltDetails):
            return replace(old, objective=float(costs.sum() + old.beta * len(points)), exact=False)
        bounds = np.array([0, *points, len(values)]) + case.problem.lag
        return replace(old, intervals=np.stack([bounds[:-2], bounds[2:]], axis=1))

    problems = ProblemBatch([case], placement)
    (result,) = problems.results(points, first.method, dict(first.settings), (), details)
    if isinstance(result.details, BinsegDetails):
        result = replace(result, details=replace(result.details, gains=result.scores))
    return replace(
        result,
        settings={**result.settings, "false_alarm": settings.false_alarm, "seed": settings.seed},
        p_value=p_value,
        p_values=np.array([change.p_value for change in changes]),
        approximations=(*result.approximations, IN_BLOCKS),
        notes=(*result.notes, RESAMPLED),
    )


def robust_mxpbf(series: Series, settings: DetectSettings, placement: Placement) -> Result:
    """Run mxPBF, and again on normal scores if the residuals are not Gaussian.

    Normal scores remove the heavy tails of each column, and scaling the rows a shared volatility.
    """
    change = "both" if isinstance(settings.model, models.MeanVariance) else "covariance"
    given = MxpbfSettings(change=change, seed=settings.seed, progress=settings.progress)
    if has_level := settings.false_alarm != FALSE_ALARM:
        draws = max(given.draws, math.ceil(3 * len(given.kinds) / settings.false_alarm))
        given = replace(given, false_alarm=settings.false_alarm, draws=draws)
    given = replace(given, check_assumptions=False)
    (result,) = mxpbf.run([series], given, placement)
    if not is_broken(result, GAUSSIAN_SEGMENTS):
        return at_level(result, given.false_alarm)
    values = series.X.values.astype(np.float64)
    scores = normal_scores(values).astype(np.float64)
    sizes = root_mean_square(scores.T)[:, None]
    if np.diff(np.log(sizes), axis=0).std() > 1.5 / np.sqrt(scores.shape[1]):  # 1 if independent
        scores = normal_scores(scores / sizes).astype(np.float64)
    given = replace(
        given, false_alarm=given.false_alarm if has_level else 0.02, check_assumptions=True
    )
    (result,) = mxpbf.run([Series(Table(scores))], given, placement)
    bounds = np.array([0, *result.change_points, len(values)])
    means = segment_means(values, bounds)
    spreads = np.sqrt(segment_means(residuals_between(values, bounds) ** 2, bounds))
    located = located_in(series, result.change_points)
    result = replace(result, params=Stacked(mean=means, sd=spreads), **located)
    return at_level(result, given.false_alarm)._with(Remarks(notes=(RANKED,)))
