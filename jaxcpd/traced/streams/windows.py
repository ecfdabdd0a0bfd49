"""Exponentially weighted sums of each channel's errors and of their squares, and ESAC's score.

A sum moves only when its channel is read, so each channel has its own clock. Such weights keep
82% of the information on a step and 96% of that on a ramp, so one test serves level and slope.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.esac import excess
from jaxcpd.stats.indexing import materialise, total
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.outliers import Errors, Judged

LEVEL_MEMORY = 2 * 4 ** np.arange(6)  # readings
SPREAD_MEMORY = 12 * 4 ** np.arange(3)
ALL, SOME, ONE, SPREAD = range(4)  # the tests: of the level in so many channels, and of the spread
SKEW_SHARE = 2 / 9  # Bernstein's third, times the 2/3 by which the weights lower the skewness


class Terms(NamedTuple):
    """What one row adds to one kind of window."""

    value: Float[Array, " channels"]
    variance: Float[Array, " channels"]
    jump: Float[Array, " channels"]  # the third cumulant over the variance
    is_read: Array


class Window(NamedTuple):
    """In float32, which is far finer than the simulated threshold."""

    sums: Float[Array, "windows channels"]
    variances: Float[Array, "windows channels"]
    jump: Float[Array, " channels"]


class Windows(NamedTuple):
    level: Window
    spread: Window


def empty_windows(channels: int) -> Windows:
    def empty(memory: np.ndarray) -> Window:
        zeros = jnp.zeros((len(memory), channels), jnp.float32)
        return Window(zeros, zeros, zeros[0])

    return Windows(empty(LEVEL_MEMORY), empty(SPREAD_MEMORY))


def with_row(
    baseline: Baseline,
    windows: Windows,
    errors: Errors,
    outliers: Judged,
    expected_square: Array,
    is_settled: Array,
) -> Windows:
    level = Terms(
        value=errors.weight * (outliers.kept + outliers.credited),
        variance=errors.weight**2
        * (outliers.is_counted + (outliers.released != 0).astype(jnp.float32)),
        jump=errors.weight * (errors.skewness + baseline.skewness),
        is_read=errors.is_read,
    )
    # Where events are rare, their rate says all that there is to say of their spread.
    is_watched = outliers.is_spread & is_settled & (abs(errors.skewness) < 1)
    weight = errors.information * is_watched
    spread = Terms(
        value=weight * (outliers.square - expected_square),
        variance=(weight * expected_square) ** 2 * baseline.square_variance,
        jump=2 * weight * jnp.maximum(expected_square * baseline.square_variance, 2),  # a gamma's
        is_read=is_watched,
    )
    return Windows(
        _moved(windows.level, level, LEVEL_MEMORY), _moved(windows.spread, spread, SPREAD_MEMORY)
    )


def _moved(window: Window, terms: Terms, memory: np.ndarray) -> Window:
    value, variance, jump, is_read = materialise([x.astype(jnp.float32) for x in terms])
    decay = 1 - is_read / memory.astype(np.float32)[:, None]
    sums, variances = decay * window.sums + value, decay**2 * window.variances + variance
    return materialise(Window(sums, variances, jnp.where(is_read > 0, jump, window.jump)))


def squared_z(sums: Array, variances: Array, jump: Array) -> Array:
    """Return Bernstein's exponent, which has about a chi-square's tail even for skewed terms."""
    return sums**2 / (jnp.maximum(variances + SKEW_SHARE * jump * sums, variances / 2) + TINY)


def shortest_squares(windows: Windows) -> Array:
    return squared_z(windows.level.sums[0], windows.level.variances[0], windows.level.jump)


def squares_of(baseline: Baseline, windows: Windows, sign: Array | int) -> list[Array]:
    """Return the squared z-scores of the level and of the spread, as (window, channel).

    Under a direction, only those with it count; or those against it, if the `sign` is -1.
    """
    squares = []
    for window, slow in zip(windows, (baseline.slow_level, baseline.slow_spread), strict=True):
        square = squared_z(window.sums, window.variances, window.jump) / slow
        if len(baseline.direction):
            square = jnp.where(sign * baseline.direction * window.sums > 0, square, 0)
        squares.append(square)
    return squares


def sums_by_test(baseline: Baseline, windows: Windows, sign: Array | int = 1) -> list[Array]:
    """Return each test's sums over the channels, by window."""
    level, spread = squares_of(baseline, windows, sign)
    cuts, centres = baseline.cuts.astype(jnp.float32), baseline.centres.astype(jnp.float32)
    of_level = total(*(excess(level, cuts[test], centres[test]) for test in (ALL, SOME, ONE)))
    return [*of_level, jnp.stack(total(*excess(spread, cuts[ONE], centres[ONE])))]


def scores_of(baseline: Baseline, windows: Windows) -> Float[Array, "sides 4"]:
    """Return by how much each test passes its penalty: in the watched direction, and any other."""
    signs = [1, -1][: 1 + len(baseline.direction)]
    sums = jnp.array([[x.max() for x in sums_by_test(baseline, windows, sign)] for sign in signs])
    return sums - baseline.penalties
