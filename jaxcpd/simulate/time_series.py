"""Changes in the dynamics of a series. Segments take the listed `regimes` in turn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcpd.simulate.sample import GAUSSIAN, Changes, Noise, Sample, begin

ARMA_REGIMES = (((0.7,), (0.4,)), ((-0.5,), (-0.3,)))


def arma(
    *,
    n: int = 500,
    changes: Changes = 1,
    regimes: Sequence[tuple[Sequence[float], Sequence[float]]] = ARMA_REGIMES,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
) -> Sample:
    """A regime is (a, b) in x_t = sum a_i x_(t-i) + e_t + sum b_j e_(t-j).

    Args:
        n: The number of rows.
        changes: How many, evenly spaced; or their rows.
        regimes: Those that the segments take in turn.
        noise: Its scale, tails and dependence.
        seed: The same seed gives the same series.

    Returns:
        A `Sample`.

    >>> arma().change_points
    array([250])
    """
    rng, points, segment = begin(n, changes, seed)
    shocks = noise.draw(rng, n, 1)[:, 0].tolist()
    x: list[float] = []
    for t, k in enumerate(segment.tolist()):
        a, b = regimes[k % len(regimes)]
        past = sum(c * x[t - i] for i, c in enumerate(a[:t], 1))
        x.append(past + shocks[t] + sum(c * shocks[t - j] for j, c in enumerate(b[:t], 1)))
    return Sample(np.array(x)[:, None], None, points)


def ar(
    *,
    n: int = 500,
    changes: Changes = 1,
    regimes: Sequence[Sequence[float]] = ((0.7,), (-0.3,)),
    noise: Noise = GAUSSIAN,
    seed: int = 0,
) -> Sample:
    """A regime is the list of coefficients, from lag 1 on.

    Args:
        n: The number of rows.
        changes: How many, evenly spaced; or their rows.
        regimes: Those that the segments take in turn.
        noise: Its scale, tails and dependence.
        seed: The same seed gives the same series.

    Returns:
        A `Sample`.

    >>> ar().change_points
    array([250])
    """
    return arma(n=n, changes=changes, regimes=[(a, ()) for a in regimes], noise=noise, seed=seed)


def arima(*, differences: int = 1, **arma_options: Any) -> Sample:
    """The series of `arma`, summed `differences` times.

    Args:
        differences: How often the series is summed.
        **arma_options: Those of `arma`.

    Returns:
        A `Sample`.

    >>> arima().change_points
    array([250])
    """
    X, _, points = arma(**arma_options)
    for _ in range(differences):
        X = X.cumsum(axis=0)
    return Sample(X, None, points)


def garch(
    *,
    n: int = 400,
    changes: Changes = 1,
    regimes: Sequence[tuple[float, float, float]] = ((20, 0.5, 0.1), (1, 0.1, 0.5)),
    noise: Noise = GAUSSIAN,
    seed: int = 0,
) -> Sample:
    """A regime is (omega, a, b) in the variance h_t = omega + a x_(t-1)^2 + b h_(t-1).

    Args:
        n: The number of rows.
        changes: How many, evenly spaced; or their rows.
        regimes: Those that the segments take in turn.
        noise: Its scale, tails and dependence.
        seed: The same seed gives the same series.

    Returns:
        A `Sample`.

    >>> garch().change_points
    array([200])
    """
    rng, points, segment = begin(n, changes, seed)
    X, h, last = noise.draw(rng, n, 1), regimes[0][0], 0.0
    for t, k in enumerate(segment.tolist()):
        omega, a, b = regimes[k % len(regimes)]
        h = omega + a * last**2 + b * h
        last = X[t, 0] = X[t, 0] * h**0.5
    return Sample(X, None, points)


def var(
    *, n: int = 500, p: int = 2, changes: Changes = 1, noise: Noise = GAUSSIAN, seed: int = 0
) -> Sample:
    """A VAR(1): each column follows itself by 0.5 and the next by 0.2, with signs that flip.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        noise: Its scale, tails and dependence.
        seed: The same seed gives the same series.

    Returns:
        A `Sample`.

    >>> var().change_points
    array([250])
    """
    rng, points, segment = begin(n, changes, seed)
    X = noise.draw(rng, n, p)
    for t in range(1, n):
        X[t] += (-1) ** segment[t] * (0.5 * X[t - 1] + 0.2 * np.roll(X[t - 1], -1))
    return Sample(X, None, points)
