"""Draws under the null hypothesis, and the law of their largest statistic.

    random_signs     the wild bootstrap of `detect`. A block of rows has one sign in all columns,
                     which keeps their correlations, a changing spread and short dependence
    shuffled_rows    for the monitor's tests of spread, since signs leave squares as they are
    gaussian_draws   the noise that the papers of `esac` and `mxpbf` assume

Shuffles cannot serve `detect`: they even out a changing spread, which then raises false alarms.
On a CPU, `esac` and `mxpbf` draw with NumPy, so that a seed gives what it gave in every release.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.runtime.keys import draw_keys
from jaxcpd.stats.along_time import namespace


@lru_cache(maxsize=8)
def random_signs(seed: int, draws: int, blocks: int) -> Floats:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (draws, blocks))


def shuffled_rows(n: int, block: int, count: int, seed: int) -> Ints:
    """Draw blocks without replacement: a row that came twice would pass for a change in all."""
    generator, blocks = np.random.default_rng(seed), max(n // block, 1)
    rounds = -(-count // (blocks * block))
    firsts = generator.permuted(np.tile(block * np.arange(blocks), (rounds, 1)), axis=1)
    firsts += generator.integers(n, size=(rounds, 1))
    return ((firsts[:, :, None] + np.arange(block)) % n).ravel()[:count].astype(np.int32)


def gaussian_draws(seed: Array, draws: Array, rows: int, columns: int) -> Array:
    """Inside a kernel: return (draws, rows, columns) standard noise for the numbered draws."""
    normal = partial(jax.random.normal, shape=(rows, columns), dtype=np.float32)
    return jax.vmap(normal)(draw_keys(seed, draws))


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
