"""The season of each column, as a sum of harmonics."""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.least_squares import Solution
from jaxcpd.decomposition.statistics.model import FIRST_HARMONIC, GROWTH, Estimates, Rows
from jaxcpd.stats.along_time import namespace


class Season(NamedTuple):
    profile: AnyArray  # what repeats
    overtones: AnyArray  # the profile less its first harmonic
    grown: AnyArray  # the profile with its growth
    harmonics: AnyArray  # how many overtones each column has


def fit_season(
    rows: Rows,
    estimates: Estimates,
    terms: AnyArray,
    solution: Solution,
    residuals: AnyArray,
    penalty: AnyArray,
) -> Season:
    """Refit the overtones, and keep those that stand out from the noise at their frequency.

    They are nearly orthogonal to the regression's `terms`, so fitting the two in turn converges.
    """
    if not rows.is_seasonal:
        return Season(estimates.season, estimates.season, estimates.season, 0)
    xp, (p, n) = namespace(residuals), residuals.shape
    amplitudes = (estimates.overtones + residuals) @ rows.wave_solver.reshape(-1, n).T
    amplitudes = amplitudes.reshape(p, 2, -1)

    angles = xp.arange(estimates.filter.shape[1])[:, None] * rows.frequencies
    damping = (estimates.filter @ xp.cos(angles)) ** 2 + (estimates.filter @ xp.sin(angles)) ** 2
    gains = (amplitudes**2).sum(axis=1) * rows.count / 2 * damping / solution.variance
    is_kept = (gains > penalty) & (xp.arange(len(rows.frequencies)) > 0)
    overtones = (amplitudes * is_kept[:, None]).reshape(p, -1) @ rows.waves.reshape(-1, n)

    def part(which: slice) -> AnyArray:
        return (solution.coefficients[:, which, None] * terms[:, which]).sum(axis=1)

    profile = part(FIRST_HARMONIC) + overtones
    return Season(profile, overtones, profile + part(GROWTH), is_kept.sum(axis=1))
