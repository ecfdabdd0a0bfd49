"""The law of the strongest step in noise like the series' own, by a wild bootstrap of blocks.

A draw gives each block of the innovations a random sign, the same in all columns. That keeps their
correlations, their changing spread, and any dependence within a block that the fit has missed.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import AnyArray, Floats
from jaxcpd.decomposition.statistics.autoregression import whiten
from jaxcpd.decomposition.statistics.evidence import summed
from jaxcpd.decomposition.statistics.model import Columns, Estimates, Rows, as_scores
from jaxcpd.stats.along_time import namespace, padded, running_sums

BLOCKS = 48
DRAWS = 128


@lru_cache(maxsize=8)
def random_signs(seed: int) -> Floats:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (DRAWS, BLOCKS))


def bootstrap_statistics(
    rows: Rows,
    columns: Columns,
    estimates: Estimates,
    residuals: AnyArray,
    variance: AnyArray,
    signs: AnyArray,
) -> AnyArray:
    """Return the (levels, draws, splits) of the gains of a step at each edge of a block."""
    xp, count = namespace(residuals), rows.count
    roots = xp.sqrt(columns.weights * estimates.precision / variance[:, None])
    edges = xp.arange(BLOCKS + 1) * count // BLOCKS
    observed = xp.maximum((columns.weights > 0).sum(axis=1, keepdims=True), 1)
    scores = as_scores(rows, roots * whiten(estimates.filter, residuals) / xp.sqrt(observed))
    blocks = xp.diff(padded(running_sums(scores), 1, 0)[:, edges], axis=1)

    share = (edges[1:-1] / count)[:, None]
    is_before = xp.arange(BLOCKS) <= xp.arange(BLOCKS - 1)[:, None]
    cusum = (is_before - share) / xp.sqrt(share * (1 - share) + 1e-12)
    flipped = (blocks[:, None] * signs).astype(xp.float32)
    return summed((flipped @ cusum.T.astype(xp.float32)) ** 2)


class GumbelLaw(NamedTuple):
    """Gumbel's law of each level's largest statistic, fitted by its moments."""

    mean: Floats
    scale: Floats

    def standard(self, statistics: Floats) -> Floats:
        return (statistics - self.mean) / self.scale + np.euler_gamma


def gumbel_law(largest: Floats) -> GumbelLaw:
    """Fit it to (levels, draws) maxima."""
    scale = largest.std(axis=1, keepdims=True) * math.sqrt(6) / math.pi + 1e-9
    return GumbelLaw(largest.mean(axis=1, keepdims=True), scale)


def gumbel_tail(standard: Floats) -> Floats:
    return -np.expm1(-np.exp(-standard.clip(-5, 700)))


def bootstrap_p_values(statistics: Floats, draws: Floats) -> Floats:
    """Set (levels, terms) statistics against each level's largest draws."""
    return gumbel_tail(gumbel_law(draws.max(axis=2).astype(np.float64)).standard(statistics))
