"""Local contrasts at every scale: moving sums that see each of many steps on its own."""

from bisect import bisect_left, insort
from collections.abc import Sequence

import numpy as np

from jaxcpd.arrays import AnyArray, Floats
from jaxcpd.decomposition.statistics.autoregression import whiten
from jaxcpd.decomposition.statistics.evidence import Levels, summed
from jaxcpd.stats.along_time import (
    TINY,
    namespace,
    padded,
    running_sums,
    weighted_mean,
    winsorised_mean,
)

GENEROUS_SHARE = 0.8  # of the penalty, which a contrast needs to be proposed
WINSORISED_AT, WINSORISING_LOSS = 5.0, 1.2  # variances; and ample for what that takes off
PLACES = 4  # in each window, at which a contrast is taken


def local_contrasts(
    windows: tuple[int, ...], filter: AnyArray, residuals: AnyArray, weights: AnyArray
) -> list[AnyArray]:
    """Compare the rows before and after every (window / PLACES)th row, for each window.

    Return the (levels, places) of the gains. The noise is whitened by the AR(1) `filter`, and is
    measured on differences, so that the steps themselves do not count as noise.
    """
    xp, n = namespace(residuals), residuals.shape[1]
    innovations = whiten(filter, residuals)
    pairs = weights[:, 1:] * weights[:, :-1] / (weights[:, 1:] + weights[:, :-1] + TINY)
    squares = pairs * xp.diff(innovations, axis=1) ** 2
    observed = 1.0 * (pairs > 0)
    winsorised = winsorised_mean(squares, observed, WINSORISED_AT, weighted_mean(squares, observed))
    variance = WINSORISING_LOSS * winsorised + 1e-8
    totals, masses = (padded(running_sums(x), 1, 0) for x in (weights * innovations, weights))

    def gains(window: int) -> AnyArray:
        split = xp.arange(0, n, window // PLACES)
        edges = xp.maximum(split - window, 0), split, xp.minimum(split + window, n)
        (t0, t1, t2), (m0, m1, m2) = ([x[:, edge] for edge in edges] for x in (totals, masses))
        before, after = m1 - m0, m2 - m1
        contrast = (t2 - t1) * before - (t1 - t0) * after
        return contrast**2 / (before * after * (before + after) + 1e-9) / variance

    return [summed(gains(window)) for window in windows]


def windows_up_to(rows: int) -> tuple[int, ...]:
    return tuple(PLACES << k for k in range((rows // PLACES).bit_length()))


def strong_contrasts(
    windows: Sequence[int], contrasts: Sequence[Floats], levels: Levels, n: int
) -> list[int]:
    """Return rows that are a window apart: those of narrow windows first, the strongest first."""
    rows, taken = [], [-n, 2 * n]
    critical_values = levels.centres + GENEROUS_SHARE * (levels.critical_values - levels.centres)
    for window, statistics in zip(windows, contrasts, strict=True):
        if 2 * window > n:
            break
        strong = np.flatnonzero((statistics > critical_values[:, None]).any(axis=0))
        if len(strong) == 0:
            continue
        gains = levels.as_one_column(statistics[:, strong]).max(axis=0)
        for row in (strong[np.argsort(-gains)] * (window // PLACES)).tolist():
            after = bisect_left(taken, row)
            if min(row - taken[after - 1], taken[after] - row) >= window:
                insort(taken, row)
                rows.append(row)
    return rows
