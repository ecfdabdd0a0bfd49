"""Tables whose rows are independent within each segment, as when classes lie end to end.

Their columns are searched jointly, as principal components. The noise gets no autoregression,
which would explain a few short segments as well as steps do. The residuals are then checked.
"""

import math

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, residuals_between, segment_means
from jaxcpd.decomposition.analysis import analysed
from jaxcpd.decomposition.findings import Finding, Size, Tested, in_order
from jaxcpd.decomposition.regression import LEVEL, Plan
from jaxcpd.decomposition.sample import Sample
from jaxcpd.decomposition.statistics.autoregression import robust_ar1_filter
from jaxcpd.features import rows
from jaxcpd.inference.columns import changed_by_gains
from jaxcpd.noise.tails import normal_scores
from jaxcpd.runtime.lockstep import Procedure, Statistic, computed
from jaxcpd.stats.along_time import namespace

FEWEST_COLUMNS = 3  # for a joint search to see more than one of the columns
MOST_COMPONENTS, FEWEST_COMPONENTS, ROWS_PER_COMPONENT = 16, 6, 10
PLAIN_AUTOCORRELATION = 0.4  # of differences, which steps every few rows also raise
# The z-scores of slopes beside the steps, beyond which those are only the stairs of a trend.
SLOPED_IN_ALL, SLOPED_AT_ONE = 2.0, 3.5
PLAIN_SCORE = 60  # a stair that gains so much leaves a slope beyond those


def _scores(count: int, values: AnyArray) -> tuple[AnyArray, ...]:
    """Return the normal scores, their leading components, and the AR(1) coefficient of each."""
    scores = rows.unit(normal_scores(values))
    components = rows.components(scores, count).astype(values.dtype)
    ar_coefficient = -robust_ar1_filter(components.T, namespace(values).ones_like(components.T))[
        :, 1
    ]
    return scores, components, ar_coefficient


SCORES = Statistic(_scores, stage=0, prefers_numpy=True)


def joint_changes(values: Floats, known: Ints, plan: Plan) -> Procedure[Tested | None]:
    """Return None unless the rows are independent and level between the changes."""
    n, p = values.shape
    if p < FEWEST_COLUMNS or n < 2 * max(plan.spacing.outer, FEWEST_COMPONENTS):
        return None
    count = min(max(n // ROWS_PER_COMPONENT, FEWEST_COMPONENTS), MOST_COMPONENTS, p)
    scores, components, ar_coefficient = yield from computed(SCORES, (count,), values)
    varies = components.any(axis=0)
    if not varies.any() or ar_coefficient[varies].mean() > PLAIN_AUTOCORRELATION:
        return None
    components = components[:, varies]
    plan = plan._replace(bends=False, is_independent=True, n_changes=None)
    joint = yield from _steps(components, known, plan)
    if joint is None or _is_autocorrelated(components, _bounds(joint.changes, n)):
        return None
    changes, p_value = joint

    # The components dilute a change in one column, so that with the largest CUSUM is tested too.
    # Ranks have no spikes: a rare value would pass for one only where it is rarest.
    spacing = plan.spacing._replace(longest_spike=0)
    plan = plan._replace(false_alarm=plan.false_alarm / p, spacing=spacing, tests_known=False)
    while True:
        bounds = _bounds(changes, n)
        residuals = rows.unit(in_own_units(residuals_between(scores, bounds), bounds))
        column = residuals[:, [_largest_cusum_column(residuals, bounds)]]
        if not column.any():
            break
        further = yield from _steps(column, bounds[1:-1], plan)
        if further is None:
            return None
        if not further.changes:
            break
        changes = in_order(changes, [x._replace(p_value=x.p_value * p) for x in further.changes])
        p_value = min(p_value, further.p_value * p)
        if _is_autocorrelated(column, _bounds(changes, n)):
            return None
    return Tested(_in_columns(changes, values), p_value)


def _steps(columns: Floats, known: Ints, plan: Plan) -> Procedure[Tested | None]:
    """Return None if a trend explains the columns better than steps do."""
    sample = Sample.of_scores(columns, known)
    level = yield from analysed(sample, plan._replace(trend=LEVEL))
    sought = [change for change in level.changes if not change.is_given]
    if _are_stairs(columns, sought, known):
        return None
    if any(change.score < PLAIN_SCORE for change in sought) and level.pieces == 1:
        sloped = yield from analysed(sample, plan)
        if len(sloped.changes) < len(level.changes) and sloped.criterion < level.criterion:
            return None
    return Tested(level.changes, level.p_value)


def in_own_units(residuals: Floats, bounds: Ints) -> Floats:
    """Divide by each segment's mean absolute residual, so that all segments have one variance."""
    sizes = segment_means(abs(residuals), bounds).repeat(np.diff(bounds), axis=0)
    return residuals / np.where(sizes > 0, sizes, 1)


def _bounds(changes: list[Finding], n: int) -> Ints:
    return np.array([0, *(change.row for change in changes), n])


def _in_columns(changes: list[Finding], values: Floats) -> list[Finding]:
    """Name the user's columns in place of the components, by two-sample tests."""
    bounds = _bounds(changes, len(values))
    lengths = np.diff(bounds)[:, None]
    steps = np.diff(segment_means(values, bounds), axis=0)
    squares = segment_means(residuals_between(values, bounds) ** 2, bounds)
    variances = squares / np.maximum(lengths - 1, 1)  # of the means
    errors = np.sqrt(variances[:-1] + variances[1:]) + 1e-9 * abs(steps) + 1e-300
    named = []
    for k, (change, step, error) in enumerate(zip(changes, steps, errors, strict=True)):
        gains = (step / error) ** 2
        change = change._replace(columns=changed_by_gains(gains), gains=gains)
        if change.is_given:  # the components may have diluted it
            degrees = max(int(lengths[k : k + 2].min()) - 1, 1)
            of_column = _t_test(abs(step / error).max(), degrees)
            p_value = min(2 * min(change.p_value, len(step) * of_column), 1)
            change = change._replace(p_value=p_value, size=Size(step, error, degrees))
        named.append(change)
    return named


def _t_test(statistic: float, degrees: int) -> float:
    from scipy.special import stdtr  # slow to import

    return 2 * float(stdtr(degrees, -statistic))


def _are_stairs(columns: Floats, changes: list[Finding], known: Ints) -> bool:
    bounds = np.union1d(_bounds(changes, len(columns)), known)
    is_step = np.isin(bounds[1:-1], [x.row for x in changes if x.start == x.end])
    slopes = _slopes_along_steps(columns, bounds)[is_step]
    is_sloped = slopes.sum() > SLOPED_IN_ALL * math.sqrt(len(slopes))
    return bool(is_sloped or slopes.max(initial=0) > SLOPED_AT_ONE)


def _slopes_along_steps(columns: Floats, bounds: Ints) -> Floats:
    """Return the z-score of the slope on the two sides of each step, in that step's direction."""
    steps = np.diff(segment_means(columns, bounds), axis=0)
    residuals = residuals_between(columns, bounds)
    time = residuals_between(np.arange(len(columns), dtype=float)[:, None], bounds)[:, 0]
    slopes = []
    for step, start, end in zip(steps, bounds, bounds[2:], strict=False):
        products = time[start:end] * (residuals[start:end] @ step)
        slopes.append(products.sum() / math.sqrt(products @ products + 1e-300))
    return np.array(slopes)


def _is_autocorrelated(columns: Floats, bounds: Ints) -> bool:
    n, count = columns.shape
    correlation = rows.lag_one_correlation(in_own_units(residuals_between(columns, bounds), bounds))
    correlation += (len(bounds) - 1) / n  # what the segments' means took off
    in_one = correlation.max() > 0.1 + math.sqrt((9 + 2 * math.log(count)) / n)
    return bool(in_one or correlation.mean() > 0.05 + 3 / math.sqrt(n * count))


def _largest_cusum_column(residuals: Floats, bounds: Ints) -> int:
    """Return the column with the largest CUSUM in any segment."""
    lengths = np.diff(bounds)
    before = np.arange(bounds[-1]) - bounds[:-1].repeat(lengths) + 1
    information = before * (1 - before / lengths.repeat(lengths))
    gains = residuals.cumsum(axis=0) ** 2 / (information[:, None] + 1)
    return int(gains.max(axis=0).argmax())
