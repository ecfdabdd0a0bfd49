"""The level and the p-value where `detect` hands a series to one of the papers' methods."""

from dataclasses import replace

import numpy as np

from jaxcpd import models
from jaxcpd.decomposition.regression import FALSE_ALARM
from jaxcpd.inference.p_values import of_likelihood_ratio
from jaxcpd.inputs.table import Series
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.entry import idle_note
from jaxcpd.methods.problems import ProblemBatch, prepared
from jaxcpd.methods.result import Result
from jaxcpd.result.findings import Remarks
from jaxcpd.runtime.placement import Placement

NOT_RESAMPLED = "here, since nothing was resampled"
SPLITS = 15  # evenly spaced, at which a series is tested if the search has found no change
# Their costs are no likelihoods of a few parameters, so their gains have no known law.
WITHOUT_A_LAW = (
    models.EsacScore,
    models.Graphical,
    models.Kernel,
    models.Lasso,
    models.SegmentCost,
    models.ThresholdedCusum,
)


def with_settings(result: Result, **settings: object) -> Result:
    return result._with(Remarks(settings=settings))


def with_idle_options(results: list[Result], settings: DetectSettings) -> list[Result]:
    """Warn of a `false_alarm` or a `seed` that was given, and that a result does not record."""
    is_given = {"false_alarm": settings.false_alarm != FALSE_ALARM, "seed": settings.seed != 0}
    reasons = {
        "false_alarm": "beside {n_changes}, or for a model whose gains have no known law",
        "seed": NOT_RESAMPLED,
    }

    def noted(result: Result) -> Result:
        idle = [name for name in reasons if is_given[name] and name not in result.settings]
        notes = tuple(idle_note(name, reasons[name]) for name in idle)
        return result._with(Remarks(notes=notes)) if notes else result

    return list(map(noted, results))


def penalty_for_level(
    series: Series, settings: DetectSettings, placement: Placement
) -> float | None:
    """Return the gain that noise reaches at any row with the probability `false_alarm`.

    It is Wilks's law with Bonferroni's rule. Return None to leave the method its own penalty.
    """
    has_level = settings.false_alarm != FALSE_ALARM and settings.n_changes is None
    if not has_level or isinstance(settings.model, WITHOUT_A_LAW):
        return None
    from scipy.special import chdtri  # slow to import

    (case,) = prepared([series], replace(settings, penalty=0.0), placement)
    return float(chdtri(case.problem.dimension, settings.false_alarm / series.X.shape[0])) / 2


def at_level(result: Result, false_alarm: float) -> Result:
    """A test at one level tells only whether the p-value is under it, so give the upper bound."""
    return replace(result, p_value=false_alarm if len(result.change_points) else 1.0)


def by_likelihood(
    result: Result, series: Series, settings: DetectSettings, placement: Placement
) -> Result:
    """Test the strongest change that was found, or else the best of a few splits."""
    if isinstance(settings.model, WITHOUT_A_LAW):
        return result
    n, count = result.shape[0], len(result.change_points)
    dimension = getattr(result.details, "dimension", None)
    if count == 0 or dimension is None:
        cases = prepared([series], replace(settings, penalty=0.0), placement)
        dimension = cases[0].problem.dimension
    if count:  # with others beside it, the search chose its segment's far end too
        gain, choices = result.scores.max(), n ** min(count, 2)
    else:
        gains = _gains_of_splits(ProblemBatch(cases, placement))
        gain, choices = gains.max(initial=0), max(len(gains), 1)
    return replace(result, p_value=of_likelihood_ratio(float(gain), dimension, choices))


def _gains_of_splits(problems: ProblemBatch) -> np.ndarray:
    (problem,) = problems.each
    n = len(problem.rows)
    splits = np.unique(np.arange(1, SPLITS + 1) * n // (SPLITS + 1))
    splits = splits[np.minimum(splits, n - splits) >= problem.min_size]
    if len(splits) == 0:
        return np.empty(0)
    return problems.costs.gains(0 * splits, splits, 0 * splits + n)
