"""Tables of many columns with no change, and steps to plant in them."""

import numpy as np
from scipy.signal import lfilter

SHAPES = [(200, 40), (500, 300), (1500, 100), (300, 3000)]
# How many of p columns move, and by how many of their own units.
STEPS = {
    "one": (lambda p: 1, 6.0),
    "few": (lambda p: 5, 3.0),
    "tenth": (lambda p: max(p // 10, 8), 2.0),
    "all": (lambda p: p, 1.2),
}


def autoregression(g, n, p, rho):
    """Columns of unit variance. `rho` is one number, or one for each column."""
    x = g.normal(size=(n, p))
    for t in range(1, n):
        x[t] = rho * x[t - 1] + np.sqrt(1 - np.square(rho)) * x[t]
    return x


def volatile(g, n, p):
    market = g.normal(size=(n, 1)) * g.uniform(0.5, 1.5, p)
    return (market + g.standard_t(4, (n, p))) * np.exp(0.5 * autoregression(g, n, 1, 0.97))


def seasonal(g, n, p):
    t = np.arange(n)[:, None]
    season = g.uniform(0, 4, p) * np.sin(2 * np.pi * t / 24 + g.uniform(0, 6, p))
    return season + g.uniform(-10, 10, p) * t / n + autoregression(g, n, p, 0.3)


def factors(g, n, p):
    return autoregression(g, n, 3, 0.8) @ g.normal(size=(3, p)) + g.normal(size=(n, p))


def fleet(g, n, p):
    """Every column is of one of the other kinds, and has a few spikes."""
    x, kinds = np.empty((n, p)), [name for name in BACKGROUNDS if name != "fleet"]
    chosen = g.choice(kinds, p)
    for name in np.unique(chosen):
        x[:, chosen == name] = BACKGROUNDS[name](g, n, (chosen == name).sum())
    return x + (g.random((n, p)) < 0.002) * g.uniform(5, 30, (n, p)) * unit(x)


def under_white(draw, size):
    return lambda g, n, p: g.normal(size=(n, p)) + size * draw(g, n, p)


def walks(g, n, p):
    return g.normal(size=(n, p)).cumsum(axis=0)


BACKGROUNDS = {
    "gaussian": lambda g, n, p: g.normal(size=(n, p)),
    "t3": lambda g, n, p: g.standard_t(3, (n, p)),
    "mixed ar": lambda g, n, p: autoregression(g, n, p, g.uniform(0, 0.9, p)),
    "slow under white": under_white(lambda g, n, p: autoregression(g, n, p, 0.9), 0.7),
    "walks": walks,
    "factors": factors,
    "neighbours": lambda g, n, p: lfilter([1], [1, -0.9], autoregression(g, n, p, 0.5), axis=1),
    "volatile": volatile,
    "seasonal": seasonal,
    "counts": lambda g, n, p: g.poisson(np.exp(g.uniform(-3, 3, p)), (n, p)).astype(float),
    "fleet": fleet,
}


def some_held(g, n, p):
    holds = g.choice([1, 1, 1, 3, 10], p)
    return np.take_along_axis(g.normal(size=(n, p)), np.arange(n)[:, None] // holds, axis=0)


def own_spreads(g, n, p):
    is_later = np.arange(n)[:, None] >= g.integers(0, n, p)
    return g.normal(size=(n, p)) * np.where(is_later, g.choice([0.3, 1, 3], p), 1)


def curves(g, n, p):
    return np.vander(np.linspace(-1, 1, n), 4) @ g.normal(size=(4, p))


def own_cycles(g, n, p):
    return np.sin(2 * np.pi * np.arange(n)[:, None] / g.uniform(5, 80, p) + g.uniform(0, 6, p))


def groups(g, n, p):
    return autoregression(g, n, p // 8 + 1, 0.6)[:, np.arange(p) // 8]


MORE_BACKGROUNDS = {
    "faint walks": under_white(walks, 0.05),
    "shared slow noise": under_white(lambda g, n, p: autoregression(g, n, 1, 0.9), 0.5),
    "differences": lambda g, n, p: np.diff(g.normal(size=(n + 1, p)), axis=0),
    "lognormal": lambda g, n, p: g.lognormal(size=(n, p)),
    "some held": some_held,
    "own spreads": own_spreads,
    "curves": under_white(curves, 3),
    "own cycles": under_white(own_cycles, 2),
    "groups": under_white(groups, 2),
    "counters": lambda g, n, p: g.poisson(g.uniform(1, 50, p), (n, p)).cumsum(axis=0) * 1.0,
}


def own_volatility(g, n, p):
    return g.normal(size=(n, p)) * np.exp(0.6 * autoregression(g, n, p, 0.95))


def long_memory(g, n, p):
    return sum(autoregression(g, n, p, rho) for rho in (0, 0.7, 0.9, 0.97))


def daily_load(g, n, p):
    load = 2 + np.sin(np.arange(n) * np.pi / 12)[:, None] + 0.2 * autoregression(g, n, 1, 0.8)
    return g.poisson(load.clip(min=0.1) * np.exp(g.uniform(0, 5, p))).astype(float)


# No constant was set while looking at these.
SET_ASIDE = {
    "own volatility": own_volatility,
    "long memory": long_memory,
    "daily load": daily_load,
    "moving averages": lambda g, n, p: lfilter(np.ones(6), 1, g.normal(size=(n + 5, p)), 0)[5:],
    "ringing": lambda g, n, p: lfilter([1], [1, -1.5, 0.8], g.normal(size=(n + 50, p)), 0)[50:],
    "zeros and ones": lambda g, n, p: 1.0 * (g.random((n, p)) < g.uniform(0.05, 0.95, p)),
    "rounded": lambda g, n, p: np.round(autoregression(g, n, p, 0.6) * g.uniform(0.5, 3, p)),
    "t5 rows": lambda g, n, p: factors(g, n, p) / np.sqrt(g.chisquare(5, (n, 1))),
}


def unit(x):
    """Each column's noise over ten rows. For white noise it is the standard deviation."""
    sums = np.vstack([np.zeros(x.shape[1]), (x - x[0]).cumsum(axis=0)])
    return ((sums[20:] - 2 * sums[10:-10] + sums[:-20]) / np.sqrt(20)).std(axis=0)


def planted(g, x, kind):
    """Return the table with one to three steps, and their rows. Half of them go there and back."""
    (n, p), (columns, size) = x.shape, STEPS[kind]
    count, x, units = g.integers(1, 4), x.copy(), unit(x)
    rows = np.sort(g.choice(np.arange(1, 6), count, replace=False)) * n // 6
    rows += g.integers(-n // 30, n // 30 + 1, count)
    returns, step, moved = g.random() < 0.5, np.zeros(p), min(columns(p), p)
    for row in rows:
        if returns and step.any():
            step = -step
        else:
            step = np.zeros(p)
            step[g.choice(p, moved, replace=False)] = size * g.choice([-1, 1], moved)
        x[row:] += step * units
    return x, rows.tolist()
