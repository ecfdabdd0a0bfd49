"""Penalties that hold a false-alarm level, computed from the law of one column on noise.

Without a change the columns are independent, and each squared CUSUM is Z^2 / s^2, where s is the
estimated scale. A level's sum is then a p-fold convolution, which one FFT gives. Taking Z and s as
independent errs on the safe side: a large CUSUM also raises the estimated scale.
"""

import math
from functools import lru_cache, partial

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.stats.esac import excess, sparsity_grid

LOG_STEP = 0.005  # of the grid for log(Z^2 / s^2)
FFT_ROUNDING = 1e-14  # per column: smaller tail probabilities are extrapolated
NORMAL_QUARTILE = 0.6744897501960817


@lru_cache(maxsize=1024)
def auto_penalties(n: int, p: int, false_alarm: float, scan: Scan, known_noise: bool) -> Floats:
    """Return a penalty per level, each with an equal share of the false alarms."""
    grid = sparsity_grid(n, p)
    squares, mass = _column_law(None if known_noise or n < 3 else n)
    tests = len(grid.cuts) * scan.separate_tests(n, false_alarm, known_noise)
    tail = min(-math.log1p(-false_alarm) / tests, false_alarm)
    terms = map(partial(excess, squares, xp=np), grid.cuts, grid.centres)
    penalties = np.array([_upper_quantile_of_sum(x, mass, p, tail) for x in terms]).clip(min=0)
    penalties.flags.writeable = False
    return penalties


def thresholded_sum_limit(n: int, p: int, cut: float, false_alarm: float) -> float:
    """Return the threshold for the sum of max(CUSUM^2 - cut, 0) over seeded intervals."""
    squares, mass = _column_law(None if n < 3 else n)
    tail = false_alarm / Scan.SEEDED.separate_tests(n, false_alarm, known_noise=False)
    return max(0.0, _upper_quantile_of_sum(excess(squares, cut, cut, np), mass, p, tail))


@lru_cache(maxsize=16)
def _column_law(n: int | None) -> tuple[Floats, Floats]:
    """Return the values and probabilities of Z^2 / s^2, with s from n rows, or s = 1."""
    first, last = round(-16 / LOG_STEP), round(5.5 / LOG_STEP)
    y = LOG_STEP * np.arange(first, last)
    mass = np.exp((y - np.exp(y)) / 2)  # the density of log Z^2
    if n is not None:
        log_factor, weight = inverse_variance_law(n)
        mass = np.convolve(mass, weight)
        y = y[0] + log_factor + LOG_STEP * np.arange(len(mass))
    # What is left of the probability lies below the grid, where the square is all but zero.
    mass *= LOG_STEP / math.sqrt(2 * math.pi)
    return np.append(0, np.exp(y)), np.append(max(0, 1 - mass.sum()), mass)


def inverse_variance_law(n: int) -> tuple[float, Floats]:
    """Return the law of log(1 / s^2): the first point of its grid, and each point's probability.

    The MAD is close to a median of half-normal values, so erf(s / sqrt 2) is Beta(a, a) up to a
    factor in s. The constants are fitted to simulated MADs; benchmarks/mad_law.py checks them.
    """
    a = min(0.425 * n, (n - 1) // 2)
    y = LOG_STEP * np.arange(round(-4.5 / LOG_STEP), round(min(60, 6 + 80 / a) / LOG_STEP))
    mad = NORMAL_QUARTILE * np.exp(-y / 2)
    u = np.array([math.erf(value) for value in (mad / math.sqrt(2)).tolist()])
    log_density = (a - 1) * np.log(u * (1 - u)) - mad**2 / 2 + np.log(mad)
    weight = np.exp(log_density - log_density.max())
    weight /= weight.sum()
    if n < 10:  # the mean is infinite, or nearly so
        log_factor = -2 * math.log(1 - 1.7 / n)
    else:  # the mean adds up over the columns, so it is matched closely
        log_factor = math.log((1 + 5 / (n - (5.6 if n % 2 else 6.2))) / (weight @ np.exp(y)))
    kept = np.flatnonzero(weight > 1e-30)
    return y[kept[0]] + log_factor, weight[kept[0] : kept[-1] + 1]


def _upper_quantile_of_sum(values: Floats, mass: Floats, p: int, tail: float) -> float:
    """Return the x that the sum of p independent draws exceeds with probability `tail`."""
    if tail < (least := FFT_ROUNDING * p):
        # Continue as a power law, which no tail here is heavier than.
        far, near = (_upper_quantile_of_sum(values, mass, p, q) for q in (least, 100 * least))
        return far * (far / near) ** math.log(least / tail, 100) if near > 0 else far + 50
    # Values too rare to matter are capped, and their probability is set aside.
    rare = np.cumsum(mass[::-1])[::-1] < tail / (50 * p)
    cap = max(1.0, float(values[~rare].max()))
    values = np.minimum(values, cap)
    mean = mass @ values
    spread = math.sqrt(p * (mass @ (values - mean) ** 2))
    low = p * mean - 9 * spread - 8
    size = 1 << max(10, math.ceil(math.log2(150 * math.sqrt(p))))
    step = (22 * spread + 3 * cap + 8) / size
    # Each value is shared between its two nearest bins, which keeps the mean. Bins wrap around.
    below, share = np.divmod(values / step, 1)
    bins = below.astype(np.int64)
    one = np.bincount(bins % size, mass * (1 - share), size)
    one += np.bincount((bins + 1) % size, mass * share, size)
    first = math.floor(low / step)
    total = np.roll(np.fft.irfft(np.fft.rfft(one / one.sum()) ** p, size), -first)
    beyond = np.cumsum(total[::-1])[::-1]
    return step * (first + int(np.argmax(beyond <= 0.98 * tail)))
