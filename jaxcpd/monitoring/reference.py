"""What a monitor learns from its reference: the means, then the dependence, then the tails."""

import math
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.statistics.model import DEGREE
from jaxcpd.inputs.clock import Clock
from jaxcpd.monitoring.dependence import Dependence, channels_read, dependence_of
from jaxcpd.monitoring.means import LEAST_EVENT, LEAST_NOISE, Means, families_of, fitted_means
from jaxcpd.monitoring.rehearsal import Cells, rehearsed
from jaxcpd.monitoring.survey import surveyed
from jaxcpd.runtime.placement import Placement
from jaxcpd.stats.esac import sparsity_grid
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.windows import LEVEL_MEMORY, SPREAD_MEMORY

DRIFT_GAIN = 20.0  # far beyond a chi-square of three degrees
LEAST_SHARE = 0.8  # of the plain variance, in a column of events
MOST_BINS = 2048  # of the longest season


class Reference(NamedTuple):
    baseline: Baseline  # with no penalties yet
    cells: Cells
    changes: Ints  # that `detect` finds in it
    drifts: bool


def learnt(values: Floats, weights: Floats | None, clock: Clock, placement: Placement) -> Reference:
    """A gap is NaN."""
    is_read, position = ~np.isnan(values), clock.position
    usual_weight = np.ones(values.shape[1]) if weights is None else weights.mean(0, where=is_read)
    relative = np.where(is_read, 1.0 if weights is None else weights / usual_weight, 0)
    survey = surveyed(values, relative, clock, placement)
    families = families_of(values, has_weights=weights is not None)
    means = fitted_means(survey.cleaned, relative, families, position, survey.periods)
    residuals = np.where(is_read, means.standardised(survey.cleaned, relative), 0)
    dependence = dependence_of(residuals, is_read)

    k = len(dependence.loadings)
    # Where most readings are the same, a robust scale would shrink to nothing.
    of_events = with_factors(survey.has_events, k, False) * LEAST_SHARE * dependence.noise
    dependence = dependence._replace(least_noise=dependence.least_noise + of_events)
    has_value = channels_read(is_read, k)
    last_segment = 1 - survey.changes.max(initial=0) / len(values)
    baseline = baseline_of(means, dependence, len(values))._replace(
        readings=np.maximum(has_value.sum(axis=0) * last_segment, 1),
        phases=means.frequencies * position[-1] % (2 * math.pi),
        cycle=cycle_of(max(survey.periods) if len(means.frequencies) else 0),
        spacing=_spacing(position, has_value),
    )
    if weights is not None:
        baseline = baseline._replace(usual_weight=with_factors(usual_weight[None], k, 1))
    rows = means.as_if_new(survey.levelled, relative)
    elapsed = np.diff(position, prepend=position[0] - 1)
    baseline, cells = rehearsed(baseline, rows, relative * usual_weight, elapsed)
    return Reference(baseline, cells, survey.changes, survey.has_trend and _drifts(residuals))


def baseline_of(means: Means, dependence: Dependence, n: int) -> Baseline:
    """Return the baseline of n whole rows with Gaussian tails."""
    k, p = dependence.loadings.shape
    function = np.hstack([means.variance_function, np.outer([1, 0, 0], np.ones(k))])
    least_noise = dependence.least_noise + np.where(function[1], LEAST_EVENT, LEAST_NOISE)
    ones, grid = np.ones(p + k), sparsity_grid(n, p)
    kept = levels_kept(len(grid.cuts))
    return Baseline(
        origin=with_factors(means.origin, k, 0),
        unit=with_factors(means.unit, k, 1),
        readings=n * ones,
        frequencies=means.frequencies,
        phases=0 * means.frequencies,
        season=with_factors(means.season, k, 0),
        cycle=np.zeros(0),
        variance_function=function if function[1:].any() else function[:0],
        usual_weight=function[:0],
        spacing=ones,
        **dependence._replace(least_noise=least_noise)._asdict(),
        correction=ones,
        skewness=0 * ones,
        square_variance=2 * ones,
        reach=ones,
        slow_level=np.ones((len(LEVEL_MEMORY), p + k)),
        slow_spread=np.ones((len(SPREAD_MEMORY), p + k)),
        direction=np.zeros(0),
        cuts=grid.cuts[kept],
        centres=grid.centres[kept],
        penalties=np.zeros(4),
    )


def with_factors(of_columns: np.ndarray, factors: int, value: float) -> Floats:
    widths = [(0, 0)] * (of_columns.ndim - 1) + [(0, factors)]
    return np.pad(of_columns, widths, constant_values=value)


def levels_kept(levels: int) -> list[int]:
    """Of ESAC's sparsity levels, a monitor tests the dense one, a middle one and the sparsest."""
    return [0, min((levels + 1) // 2, levels - 1), levels - 1]


def cycle_of(period: float) -> Floats:
    bins = min(round(period), MOST_BINS)
    return period * np.arange(1, bins + 1) / max(bins, 1)


def _spacing(position: Floats, is_read: Bools) -> Floats:
    spacing = np.ones(is_read.shape[1])
    for j in np.flatnonzero(~is_read.all(axis=0) & (is_read.sum(axis=0) > 1)):
        spacing[j] = np.median(np.diff(position[is_read[:, j]]))
    return spacing.clip(min=1)


def _drifts(residuals: Floats) -> bool:
    """Tell whether a cubic explains more of any column than it would of the largest in noise."""
    n, p = residuals.shape
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, n), DEGREE + 1))
    gains = ((basis.T @ residuals) ** 2).sum(axis=0) / ((residuals**2).mean(axis=0) + 1e-30)
    return bool(gains.max() > DRIFT_GAIN + 2 * math.log(p))
