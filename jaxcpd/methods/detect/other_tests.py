"""The p-value of no change where `detect` hands a series to one of the papers' methods."""

from dataclasses import replace

import numpy as np

from jaxcpd import models
from jaxcpd.inference.p_values import of_likelihood_ratio
from jaxcpd.inputs.table import Series
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.problems import ProblemBatch, prepared
from jaxcpd.methods.result import Result
from jaxcpd.runtime.placement import Placement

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
