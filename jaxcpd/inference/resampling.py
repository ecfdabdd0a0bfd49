"""The wild bootstrap behind `detect`'s p-values, and the law of its largest statistic.

A draw gives each block of rows a random sign, the same in all columns. That keeps the columns'
correlations, their changing spread, and any dependence within a block.

Signs leave squares and products as they are, so they give no null for a spread or a covariance.
The monitor and the graphical model therefore shuffle rows, and `esac` and `mxpbf` simulate the
Gaussian noise of their papers.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import AnyArray, Floats
from jaxcpd.stats.along_time import namespace


@lru_cache(maxsize=8)
def random_signs(seed: int, draws: int, blocks: int) -> Floats:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (draws, blocks))


def flipped_gains(blocks: AnyArray, shares: AnyArray, signs: AnyArray) -> AnyArray:
    """Return the (columns, draws, splits) squared CUSUMs of (columns, blocks) sums times `signs`.

    `shares` are the parts of the rows that lie before each inner edge of the blocks.
    """
    xp, count = namespace(blocks), blocks.shape[1]
    is_before = xp.arange(count)[None] <= xp.arange(count - 1)[:, None]
    shares = shares[:, None]
    cusum = (is_before - shares) / xp.sqrt(shares * (1 - shares) + 1e-12)
    flipped = (blocks[:, None] * signs[None]).astype(xp.float32)
    return (flipped @ cusum.T.astype(xp.float32)) ** 2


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


def bootstrap_p_values(statistics: Floats, largest: Floats) -> Floats:
    """Set (levels, terms) statistics against each level's largest one in each draw."""
    return gumbel_tail(gumbel_law(largest.astype(np.float64)).standard(statistics))
