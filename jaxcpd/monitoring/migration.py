"""From version 1 of the stored monitor, which watched the level with one clock for all columns."""

import math

import jax
import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.monitoring.dependence import Dependence
from jaxcpd.monitoring.means import Means
from jaxcpd.monitoring.reference import baseline_of, cycle_of, levels_kept, with_factors
from jaxcpd.monitoring.threshold import with_penalties
from jaxcpd.traced.streams import history
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.state import State
from jaxcpd.traced.streams.step import init
from jaxcpd.traced.streams.windows import LEVEL_MEMORY

NOTE = "An earlier release stored this monitor. Make a new one to watch the spread too."
NEVER = 1e30  # the spread's penalty, since the tails of the reference were not stored
WINSORISED, WHITE, VALUES, COUNTS = range(4)  # the sums of version 1
IMPULSE_ROWS = 1000

Arrays = dict[str, np.ndarray]


def from_version_1(rows: int, baseline: Arrays, noise: Arrays, grid: Arrays) -> State:
    """Keep the fit, the penalties and the evidence so far."""
    state = jax.tree.map(np.array, init(_baseline(baseline, noise)))
    p, steps, level = state.baseline.columns, int(grid["steps"]), state.windows.level
    is_used = (grid["earlier_steps"] > 0) & (np.arange(history.PLACES) < history.PLACES - 1)
    order = np.flatnonzero(is_used)[np.argsort(grid["earlier_steps"][is_used])]
    later = grid["sums"] - grid["earlier_sums"]

    # Each stretch between two places is weighted as its middle would have been.
    blocks = -np.diff(later[order], axis=0, append=0)
    ages = np.pad(steps - grid["earlier_steps"][order] + 1, (0, 1))
    decay = (1 - 1 / LEVEL_MEMORY[:, None]) ** ((ages[:-1] + ages[1:] - 1) / 2)
    level.sums[:, :p] = decay @ (blocks[:, WINSORISED] * baseline["long_run_scale"])
    level.variances[:, :p] = decay**2 @ blocks[:, COUNTS]

    errors, counts = later[:, WHITE] * baseline["long_run_scale"], later[:, COUNTS]
    mean = state.baseline.level / baseline["scale"]
    values = (later[:, VALUES] + counts * baseline["level"]) / baseline["scale"]
    squares = counts + errors**2 / np.maximum(counts, 1)
    sums = [errors, counts, squares, counts, values - counts * mean, counts * mean]
    state.grid.sums[:, :, :p] = -np.stack(sums, axis=1) * is_used[:, None, None]
    state.grid.rows[:] = np.where(is_used, grid["earlier_rows"], -1)
    return state._replace(row=np.int32(rows), totals=state.totals._replace(steps=np.int32(steps)))


def _baseline(old: Arrays, noise: Arrays) -> Baseline:
    (k, p), scale = old["factors"].shape, old["scale"]
    autoregression = old["autoregression"]
    # While it was learning a level again, only the last innovation told of that.
    intercept = np.where(noise["seen"] >= 1, noise["intercept"], noise["innovations"][0])
    shift = intercept / np.maximum(1 - autoregression.sum(axis=0), 0.01)
    own = old["residual_scale"] ** 2
    is_constant = scale <= 1.001e-6 * (abs(old["level"]) + (old["level"] == 0))
    shared = np.maximum(1 / old["shrinkage"] ** 2 - 1, 0.01) * own.mean()
    # It filtered each column before it took out the factors, so a factor has its columns' filter.
    autoregression = np.hstack([autoregression, autoregression @ (old["factors"] ** 2).T])
    past = (noise["history"] - shift) / scale
    factors = past @ old["factors"].T

    constant = np.outer([1, 0, 0], np.ones(p))
    no_rows = np.zeros((0, p))
    season = old["season"] / scale
    means = Means(
        old["level"] + shift, scale, old["frequencies"], season, constant, no_rows, no_rows
    )
    dependence = Dependence(
        autoregression=autoregression,
        past=np.hstack([past - factors @ old["factors"], factors]),
        variance_ratio=_variance_ratio(autoregression),
        loadings=old["factors"],
        noise=np.append(own * ~is_constant, shared),
        least_noise=with_factors(1.0 * is_constant, k, 0),
    )
    baseline, kept = baseline_of(means, dependence, 1), levels_kept(len(old["cuts"]))
    seen = noise["seen"].clip(min=1)
    baseline = baseline._replace(
        readings=with_factors(seen, k, seen.min()),
        phases=noise["phases"],
        cycle=cycle_of(2 * math.pi / old["frequencies"].min() if len(season) else 0),
        slow_level=baseline.slow_level * with_factors(old["long_run_scale"] ** 2, k, 1),
        cuts=old["cuts"][kept],
        centres=old["centres"][kept],
    )
    return with_penalties(baseline, np.append(old["penalties"][kept] - [p, 0, 0], NEVER))


def _variance_ratio(autoregression: Floats) -> Floats:
    """Return the mean of the spectrum, for innovations of unit variance."""
    ar_filter = np.vstack([np.ones(autoregression.shape[1]), -autoregression])
    return (abs(np.fft.fft(ar_filter, IMPULSE_ROWS, axis=0)) ** -2).mean(axis=0).clip(min=1)
