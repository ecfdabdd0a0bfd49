"""Random mixtures of ordinary ingredients, in 1 to 30 columns. No setting was chosen on these."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.detect_cases import ar1


def garch(rng, shape):
    x, variance = rng.normal(size=shape), np.ones(shape[1])
    for row in x:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return x


def arma(rng, shape):
    x = lfilter([1, 0.5], [1, -0.5], rng.normal(size=(shape[0] + 50, shape[1])), axis=0)
    return x[50:] / 1.53


NOISES = {
    "Laplace": lambda rng, shape: rng.laplace(size=shape) / 2**0.5,
    "uniform": lambda rng, shape: rng.uniform(-1.73, 1.73, shape),
    "lognormal": lambda rng, shape: rng.lognormal(0, 0.5, shape) / 0.6,
    "counts": lambda rng, shape: rng.poisson(4, shape) / 2,
    "ARMA": arma,
    "alternating": lambda rng, shape: ar1(rng, shape, -0.5),
    "GARCH": garch,
    "shared": lambda rng, shape: 0.6 * rng.normal(size=shape) + 0.8 * ar1(rng, (shape[0], 1), 0.6),
}
TRENDS = [np.zeros_like, np.zeros_like, lambda u: u, lambda u: u**2, lambda u: np.log1p(2 * u)]


def mixture(seed, changes=None):
    """A table, and its steps of 4 to 9 deviations, each in some of the columns."""
    rng = np.random.default_rng([7, seed])
    n, p = round(120 * 12 ** rng.random()), rng.choice([1, 1, 2, 3, 5, 10, 30])
    rows, count = np.arange(n)[:, None], rng.integers(1, 4) if changes is None else changes
    X = NOISES[rng.choice(list(NOISES))](rng, (n, p))
    X += TRENDS[rng.integers(len(TRENDS))](rows / n) * rng.normal(0, 12, p)
    if rng.random() < 0.4:
        angles = 2 * np.pi * rows / rng.choice([5, 7, 12, 14.6]) + rng.uniform(0, 6, p)
        X += rng.uniform(1, 5, p) * (np.sin(angles) + 0.3 * np.cos(2 * angles))
    X += (rng.random() < 0.3) * (rng.random((n, p)) < 0.005) * rng.normal(0, 20, (n, p))
    points = (np.sort(rng.choice(8, count, replace=False)) + rng.uniform(1, 1.4, count)) * n // 10
    for point in points:
        carries = (rng.random(p) < rng.random()) | (np.arange(p) == rng.integers(p))
        X += (rows >= point) * carries * rng.uniform(4, 9, p) * rng.choice([-1, 1], p)
    return X * 10.0 ** rng.integers(-3, 4, p), points.astype(int).tolist()
