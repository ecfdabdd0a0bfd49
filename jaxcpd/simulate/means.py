"""Changes in level."""

import math

import numpy as np

from jaxcpd.inputs import options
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
) -> Sample:
    """The first `columns` (by default all) are `size` higher in every second segment.

    `mean(p=200, changes=3, columns=5)` is the mean design of mxPBF.

    >>> mean(n=300, changes=2).change_points
    array([100, 200])
    """
    rng, points, segment = begin(n, changes, seed)
    X = noise.draw(rng, n, p)
    X[:, :columns] += size * (segment[:, None] % 2)
    return Sample(X, None, points)


def esac_table(
    *,
    n: int = 500,
    p: int = 1000,
    changes: int = 2,
    regime: str = "mixed",
    noise: Noise = GAUSSIAN,
    seed: int = 0,
) -> Sample:
    """Table 1 of Moen, Glad and Tveten: "dense", "sparse" or "mixed" changes at random rows.

    Each is as large as its sparsity and the distance to its nearer neighbour call for.
    """
    options.choice("regime", regime, ["dense", "sparse", "mixed"])
    rng = begin(n, changes, seed)[0]
    points = np.sort(rng.choice(np.arange(1, n), changes, replace=False))
    X = noise.draw(rng, n, p)
    gaps, log_n = np.diff(points, prepend=0, append=n), math.log(n)
    border = max(1, min(p - 1, int(math.sqrt(p * log_n))))
    for point, room in zip(points, np.minimum(gaps[:-1], gaps[1:]), strict=True):
        dense = p > 1 and (regime == "dense" or (regime == "mixed" and rng.random() < 0.5))
        k = int(rng.integers(border + 1, p + 1) if dense else rng.integers(1, border + 1))
        rate = math.sqrt(p * log_n) if dense else k * math.log(math.e * p * log_n / k**2) + log_n
        shifts = rng.choice([-1, 1], k) * math.sqrt(16 * rate / room / k)
        X[point:, rng.choice(p, k, replace=False)] += shifts
    return Sample(X, None, points)


def esac_timing(*, n: int = 500, p: int = 1000, noise: Noise = GAUSSIAN, seed: int = 0) -> Sample:
    """Five columns rise by 1.5 at n/5, and all columns by 0.15 at 3n/5."""
    rng, points, segment = begin(n, [n // 5, 3 * n // 5], seed)
    X = noise.draw(rng, n, p)
    X[segment > 0, :5] += 1.5
    X[points[1] :] += 0.15
    return Sample(X, None, points)


def unbalanced(*, m: int = 100, noise: Noise = GAUSSIAN, seed: int = 0) -> Sample:
    """Table B1 of Kovács, Li, Haubner, Munk and Bühlmann: 100 rows of mean 0, then m of 0.5."""
    return mean(n=100 + m, changes=[100], size=0.5, noise=noise, seed=seed)


def blocks(*, noise: Noise = GAUSSIAN, seed: int = 0) -> Sample:
    """The blocks signal of Donoho and Johnstone: 2048 rows, with ten times the `noise`."""
    rng, points, segment = begin(2048, BLOCKS_CHANGES, seed)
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
) -> Sample:
    """A continuous line whose slope changes sign."""
    rng, points, segment = begin(n, changes, seed)
    line = np.cumsum(slope * (-1.0) ** segment)
    return Sample(line[:, None] + noise.draw(rng, n, p), None, points)


def exponential(
    *, n: int = 500, p: int = 1, changes: Changes = 2, ratio: float = 4.0, seed: int = 0
) -> Sample:
    """Waiting times whose mean is `ratio` times larger in every second segment."""
    rng, points, segment = begin(n, changes, seed)
    return Sample(rng.exponential(size=(n, p)) * ratio ** (segment[:, None] % 2), None, points)
