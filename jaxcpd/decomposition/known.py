"""The test of a change at a row that the user names. It pays nothing for a search."""

from operator import attrgetter

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.factors import Factors
from jaxcpd.decomposition.findings import Finding, Size
from jaxcpd.decomposition.fit import Fit
from jaxcpd.decomposition.penalties import leading_kind
from jaxcpd.decomposition.regression import Regression
from jaxcpd.decomposition.significance import bootstrap
from jaxcpd.decomposition.statistics.evidence import ALL
from jaxcpd.decomposition.statistics.model import BEND, STEP
from jaxcpd.inference.columns import changed_by_gains
from jaxcpd.runtime.lockstep import Procedure

FEWEST_DEGREES = 20  # near a random walk a step is one leap, whose noise is well known


def known_changes(
    regression: Regression, fit: Fit, factors: Factors | None, duration: float, seed: int
) -> Procedure[list[Finding]]:
    """Test each known change given all the other terms of the `fit`, which spans a `duration`.

    A step would stand in for a line that is too weak to pay a whole penalty. So where there is a
    hint of one, the change must pass both with it and without it.
    """
    fit = yield from regression.fitted(fit, fit.kept, forced=True)
    changes = yield from _tested(regression, fit, factors, duration, seed)
    sloped = yield from regression.fitted(fit, fit.kept, forced=True, cheap_line=True)
    if np.array_equal(sloped.terms.kept, fit.terms.kept):
        return changes
    sloped = yield from regression.fitted(sloped, sloped.kept, forced=True, cheap_line=True)
    with_line = yield from _tested(regression, sloped, factors, duration, seed)
    return [max(pair, key=attrgetter("p_value")) for pair in zip(changes, with_line, strict=True)]


def _tested(
    regression: Regression, fit: Fit, factors: Factors | None, duration: float, seed: int
) -> Procedure[list[Finding]]:
    degrees = fit.columns * (fit.rows.kinds if fit.rows.is_regression else 1)
    sums = (yield from bootstrap(regression, fit, seed))[ALL].astype(np.float64)
    # The bootstrap shows any autocorrelation and cross-correlation that the fit has missed.
    inflation = max(sums.mean() / degrees, 1)
    redundancy = sums.var(axis=0).mean() * degrees / (2 * sums.mean() ** 2 + 1e-300)
    redundancy = max(redundancy, 1) if fit.columns > 1 else 1
    residual_df = _degrees_of_freedom(fit)

    def finding(slot: int, row: int) -> Finding:
        kept, effects, gains, discounted = (field[:, slot] for field in fit.of_known)
        gains, leading = gains / inflation, leading_kind(fit.tariff.steps)
        is_bend = bool(kept[:, BEND:].any())
        kinds = sorted({leading, BEND} if is_bend else {leading})
        p_values = [
            _p_value(discounted[:, k] / inflation, degrees, redundancy, residual_df) for k in kinds
        ]
        clearest = kinds[int(np.argmin(p_values))]
        of_columns = gains[:, clearest]
        estimate = effects[:, leading] / (1 if leading == STEP else duration)
        variance = estimate**2 / (gains[:, leading] + 1e-300)
        if factors:
            of_columns = factors.gains_of_columns(effects[:, clearest], of_columns)
            estimate = factors.of_columns(estimate)
            variance = factors.variance_of_columns(variance)
        return Finding(
            start=row,
            end=row,
            row=row,
            p_value=min(len(kinds) * min(p_values), 1),
            score=float(gains[kept].sum()) / 2,
            is_step=leading == STEP,
            is_bend=is_bend or leading == BEND,
            columns=changed_by_gains(of_columns),
            size=Size(estimate, np.sqrt(variance), residual_df),
            gains=of_columns,
        )

    return [finding(slot, row) for slot, row in enumerate(regression.known.tolist())]


def _degrees_of_freedom(fit: Fit) -> float:
    """Those of the long-run variance, whose error is mostly that of an autocorrelation."""
    persistence = float(fit.persistence.clip(0, 1).mean())
    return max(fit.n * (1 - persistence) / (2 * (1 + persistence)), min(fit.n / 2, FEWEST_DEGREES))


def _p_value(gains: Floats, degrees: int, redundancy: float, residual_df: float) -> float:
    """Test the sum of the columns' gains, with Satterthwaite's degrees, and also the largest."""
    from scipy.special import fdtrc  # slow to import

    p = len(gains)
    in_all = float(fdtrc(degrees / redundancy, p * residual_df / redundancy, gains.sum() / degrees))
    if p == 1:
        return in_all
    in_one = p * float(fdtrc(degrees / p, residual_df, gains.max() * p / degrees))
    return 2 * min(in_all, in_one)
