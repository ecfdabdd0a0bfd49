"""Everyday series drawn at random. Every ingredient is mixed with every other."""

import numpy as np
from scipy.signal import lfilter

NOISES = {
    "gaussian": lambda g, n: g.normal(size=n),
    "t3": lambda g, n: g.standard_t(3, n) / 1.3,
    "skewed": lambda g, n: g.gamma(2, size=n) / np.sqrt(2),
    "ar1": lambda g, n: filtered(g, n, [1], [1, -g.uniform(0.3, 0.8)]),
    "ar2": lambda g, n: filtered(g, n, [1], [1, -0.3, -g.uniform(0.2, 0.45)]),
    "averaged": lambda g, n: filtered(g, n, np.ones(g.integers(3, 8)), [1]),
    "ar1 + white": lambda g, n: (
        (filtered(g, n, [1], [1, -g.uniform(0.8, 0.95)]) + g.normal(size=n)) / np.sqrt(2)
    ),
    "volatile": lambda g, n: g.normal(size=n) * np.exp(0.4 * filtered(g, n, [1], [1, -0.95])),
    "rounded": lambda g, n: np.round(g.normal(size=n)),
}


def filtered(g, n, b, a):
    gain = np.sqrt((lfilter(b, a, np.eye(1, 500)[0]) ** 2).sum())
    return lfilter(b, a, g.normal(size=n + 300))[300:] / gain


def draw(seed, changes=None):
    """A series, its steps of 4 to 10 marginal deviations, and its ingredients."""
    g = np.random.default_rng([41, seed])
    n = int(np.exp(g.uniform(np.log(100), np.log(3000))))
    t, noise = np.arange(n), g.choice(list(NOISES))
    count = g.integers(1, 5) if changes is None else changes
    gap = max(15, n // 15)
    points = np.sort(g.integers(0, n - gap * (count + 1) + 1, count)) + gap * np.arange(
        1, count + 1
    )
    x = NOISES[noise](g, n) + (t[:, None] >= points) @ (
        g.uniform(4, 10, count) * g.choice([-1, 1], count)
    )
    trend = g.choice(["flat", "line", "curve"], p=[0.5, 0.3, 0.2])
    x += (
        {"flat": 0, "line": t / n, "curve": np.expm1(2 * t / n) / np.expm1(2)}[trend]
        * g.uniform(5, 40)
        * g.choice([-1, 1])
    )
    season = g.choice(["none", "fixed", "growing"], p=[0.55, 0.3, 0.15])
    period = g.choice([k for k in (7, 12, 24, 52) if 8 * k <= n])
    wave = (
        np.sin(2 * np.pi * t / period + g.uniform(0, 6)) + 0.4 * g.normal(size=period)[t % period]
    )
    x += {"none": 0, "fixed": 1, "growing": 1 + 1.5 * t / n}[season] * g.uniform(1, 6) * wave
    spikes = g.random() < 0.3
    x += spikes * (g.random(n) < 0.01) * g.uniform(8, 25, n)
    return (
        x,
        points.tolist(),
        {
            "noise": str(noise),
            "trend": str(trend),
            "season": str(season),
            "spikes": bool(spikes),
            "n": n,
        },
    )
