"""Changes in level."""

import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray
from jaxcpd.inputs import options
from jaxcpd.simulate.draws import KeyedDraws, with_added
from jaxcpd.simulate.sample import GAUSSIAN, Changes, Noise, Sample, begin

BLOCKS_CHANGES = (205, 267, 308, 472, 512, 820, 902, 1332, 1557, 1598, 1659)
BLOCKS_MEANS = (0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0)


def mean(
    *,
    n: int = 500,
    p: int = 1,
    changes: Changes = 4,
    size: float = 1.5,
    columns: int | None = None,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """The first `columns` (by default all) are `size` higher in every second segment.

    `mean(p=200, changes=3, columns=5)` is the mean design of mxPBF.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        size: The step, in the units of the data.
        columns: How many columns change; by default all.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> mean(n=300, changes=2).change_points
    array([100, 200])
    """
    rng, points, segment = begin(n, changes, seed, key)
    X = with_added(noise.draw(rng, n, p), np.s_[:, :columns], size * (segment[:, None] % 2))
    return Sample(X, None, points)


def esac_table(
    *,
    n: int = 500,
    p: int = 1000,
    changes: int = 2,
    regime: Literal["dense", "sparse", "mixed"] = "mixed",
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """Table 1 of Moen, Glad and Tveten: "dense", "sparse" or "mixed" changes at random rows.

    Each is as large as its sparsity and the distance to its nearer neighbour call for.

    Args:
        n, p: The rows and columns.
        changes: How many.
        regime: How many columns each change moves.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> esac_table(n=200, p=10, changes=3).X.shape
    (200, 10)
    """
    options.choice("regime", regime, ["dense", "sparse", "mixed"])
    rng = begin(n, changes, seed, key)[0]
    if isinstance(rng, KeyedDraws):
        return _keyed_esac_table(rng, n, p, changes, regime, noise)
    points = np.sort(rng.choice(np.arange(1, n), changes, replace=False))
    X, border = noise.draw(rng, n, p), _sparse_border(n, p)
    for point, room in zip(points, _rooms(points, n, np), strict=True):
        dense = p > 1 and (regime == "dense" or (regime == "mixed" and rng.random() < 0.5))
        k = int(rng.integers(border + 1, p + 1) if dense else rng.integers(1, border + 1))
        shifts = rng.choice([-1, 1], k) * _shift(n, p, k, room, np)
        X[point:, rng.choice(p, k, replace=False)] += shifts
    return Sample(X, None, points)


def _keyed_esac_table(
    rng: KeyedDraws, n: int, p: int, changes: int, regime: str, noise: Noise
) -> Sample:
    """The shapes may not depend on the draws, so the k columns are those of the lowest ranks."""
    points = jnp.sort(1 + jax.random.permutation(rng.key(), n - 1)[:changes])
    dense_probability = {"dense": 1.0, "mixed": 0.5, "sparse": 0.0}[regime]
    border = _sparse_border(n, p)
    dense = jax.random.bernoulli(rng.key(), dense_probability * (p > 1), (changes,))
    lowest, highest = jnp.where(dense, border + 1, 1), jnp.where(dense, p, border)
    k = jax.random.randint(rng.key(), (changes,), lowest, highest + 1)
    columns = jnp.tile(jnp.arange(p), (changes, 1))
    ranks = jax.random.permutation(rng.key(), columns, axis=1, independent=True)
    signs = jax.random.rademacher(rng.key(), (changes, p)) * (ranks < k[:, None])
    shifts = signs * _shift(n, p, k.astype(float), _rooms(points, n, jnp), jnp)[:, None]
    steps = jnp.zeros((n, p)).at[points].add(shifts)
    return Sample(noise.draw(rng, n, p) + steps.cumsum(axis=0), None, points)


def _sparse_border(n: int, p: int) -> int:
    return max(1, min(p - 1, int(math.sqrt(p * math.log(n)))))


def _rooms(points: AnyArray, n: int, xp: Any) -> AnyArray:
    gaps = xp.diff(points, prepend=0, append=n)
    return xp.minimum(gaps[:-1], gaps[1:])


def _shift(n: int, p: int, k: AnyArray, room: AnyArray, xp: Any) -> AnyArray:
    log_n = math.log(n)
    sparse = k * xp.log(math.e * p * log_n / k**2) + log_n
    return xp.sqrt(16 * xp.where(k > _sparse_border(n, p), math.sqrt(p * log_n), sparse) / room / k)


def esac_timing(
    *, n: int = 500, p: int = 1000, noise: Noise = GAUSSIAN, seed: int = 0, key: Array | None = None
) -> Sample:
    """Five columns rise by 1.5 at n/5, and all columns by 0.15 at 3n/5.

    Args:
        n, p: The rows and columns.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> esac_timing().change_points
    array([100, 300])
    """
    rng, points, _ = begin(n, [n // 5, 3 * n // 5], seed, key)
    X = with_added(noise.draw(rng, n, p), np.s_[points[0] :, :5], 1.5)
    return Sample(with_added(X, np.s_[points[1] :], 0.15), None, points)


def unbalanced(
    *, m: int = 100, noise: Noise = GAUSSIAN, seed: int = 0, key: Array | None = None
) -> Sample:
    """Table B1 of Kovács, Li, Haubner, Munk and Bühlmann: 100 rows of mean 0, then m of 0.5.

    Args:
        m: The rows after the change.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> unbalanced().change_points
    array([100])
    """
    return mean(n=100 + m, changes=[100], size=0.5, noise=noise, seed=seed, key=key)


def blocks(*, noise: Noise = GAUSSIAN, seed: int = 0, key: Array | None = None) -> Sample:
    """The blocks signal of Donoho and Johnstone: 2048 rows, with ten times the `noise`.

    Args:
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> blocks().change_points[:3]
    array([205, 267, 308])
    """
    rng, points, segment = begin(2048, BLOCKS_CHANGES, seed, key)
    signal = np.array(BLOCKS_MEANS)[segment, None]
    return Sample(signal + 10 * noise.draw(rng, len(segment), 1), None, points)


def trend(
    *,
    n: int = 500,
    p: int = 1,
    changes: Changes = 2,
    slope: float = 0.05,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """A continuous line whose slope changes sign.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        slope: Per row.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> trend().change_points
    array([166, 333])
    """
    rng, points, segment = begin(n, changes, seed, key)
    line = (slope * (-1.0) ** segment).cumsum()
    return Sample(line[:, None] + noise.draw(rng, n, p), None, points)


def exponential(
    *,
    n: int = 500,
    p: int = 1,
    changes: Changes = 2,
    ratio: float = 4.0,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """Waiting times whose mean is `ratio` times larger in every second segment.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        ratio: Of the two levels.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> exponential().change_points
    array([166, 333])
    """
    rng, points, segment = begin(n, changes, seed, key)
    return Sample(rng.exponential(size=(n, p)) * ratio ** (segment[:, None] % 2), None, points)
