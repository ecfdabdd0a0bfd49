"""Noise that the columns share: each factor becomes a column, and the others lose their part of it.

So a step in one column stands against its own noise alone, and a step in all is not absorbed.
"""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.fit import Fit
from jaxcpd.decomposition.sample import Sample
from jaxcpd.decomposition.statistics.autoregression import whiten
from jaxcpd.decomposition.statistics.components import principal_components
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.lockstep import Procedure, Request, Statistic

COMPONENTS = Statistic(principal_components, stage=2, prefers_numpy=True)
MOST_ROWS = 512  # in which factors are sought
REWEIGHTINGS = 20


class Factors(NamedTuple):
    scale: Floats  # (columns, 1), of the innovations
    axes: Floats  # (columns, factors)
    variances: Floats

    def separated(self, values: Floats) -> Floats:
        """Return the columns' own parts, then the factors."""
        standard = values / self.scale
        scores = self.axes.T @ standard
        return np.vstack([standard - self.axes @ scores, scores])

    def of_sample(self, sample: Sample, fit: Fit) -> Sample:
        """Separate the values that the fit has cleaned, so that no spike reaches other columns."""
        floor, weights = sample.floor / self.scale**2, sample.weights
        if len(weights) > 1:
            of_factors = weights.max(axis=0, keepdims=True).repeat(len(self.variances), axis=0)
            weights = np.vstack([weights, of_factors])
        return sample._replace(
            values=self.separated(fit.cleaned),
            weights=weights,
            floor=np.vstack([floor, self.axes.T**2 @ floor]),
        )

    def of_columns(self, separated: Floats) -> Floats:
        """Undo `separated`, for one number in each column."""
        p = len(self.axes)
        return (separated[:p] + self.axes @ separated[p:]) * self.scale[:, 0]

    def variance_of_columns(self, separated: Floats) -> Floats:
        p = len(self.axes)
        return (separated[:p] + self.axes**2 @ separated[p:]) * self.scale[:, 0] ** 2

    def gains_of_columns(self, effects: Floats, gains: Floats) -> Floats:
        """From one term's effects and gains in the separated columns, to its gains in the user's.

        If a factor has an effect that is no leak, so have the columns that load on it.
        """
        p, precision = len(self.axes), np.sqrt(gains) / (abs(effects) + 1e-300)
        z = without_leaks(self.axes, effects, precision, REWEIGHTINGS)
        shares = (self.axes**2 * self.variances).clip(max=1)
        return z[:p] ** 2 + shares @ z[p:] ** 2


def without_leaks(axes: Floats, effects: Floats, precision: Floats, rounds: int) -> Floats:
    """Return the z-scores of the own parts' and the factors' effects, as sparse as they can be.

    A step in one column leaks into the factors, and from them into all the other own parts.
    """
    leaks = precision[:, None] * np.vstack([axes, -np.eye(axes.shape[1])])
    z = scores = precision * effects
    # Least absolute deviations give a start, from which Cauchy's weights finish.
    for power in [0.5] * rounds + [1] * rounds:
        weighted = leaks.T / (1 + z**2) ** power
        z = scores - leaks @ np.linalg.lstsq(weighted @ leaks, weighted @ scores)[0]
    return z


def find_factors(sample: Sample, fit: Fit) -> Procedure[tuple[Factors | None, float]]:
    """Return the factors of a fit's innovations, and the redundancy of the columns without them."""
    innovations = whiten(fit.round.noise.filter, fit.residuals)
    # A held reading would leak its rhythm into the other columns, so it takes no part.
    innovations *= np.sqrt(sample.weights) * sample.weights.all(axis=1, keepdims=True)
    innovations = innovations[:, :: -(-fit.n // MOST_ROWS)]
    p, n = innovations.shape
    residual_df = max(n * (1 - fit.terms.kept.sum(axis=1).mean() / fit.n), 1)
    call = innovations, np.float64(residual_df), np.float64(p)
    (answer,) = yield Request(COMPONENTS, (), [call], (p, bucket(n)), 6 * innovations.size)
    scale, axes, variances, redundancy = answer
    if not (is_factor := variances > 0).any():
        return None, float(redundancy)
    scale = np.maximum(scale[:, None], np.sqrt(sample.floor))
    return Factors(scale, axes[:, is_factor], variances[is_factor]), float(redundancy)
