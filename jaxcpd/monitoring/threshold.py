"""A monitor's penalties, from streams that are drawn from its reference.

No one bootstrap keeps everything that causes false alarms, so each level takes the larger penalty
of two. Flipping signs keeps bursts of volatility. Shuffling the cells keeps skewness, and pairs
large values that the reference never had side by side.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.arrays import Floats
from jaxcpd.methods.esac.simulation import TAIL_SHARE, penalties_from_maxima
from jaxcpd.monitoring.reference import Reference
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.keys import draw_keys, seed_words
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.traced import streams
from jaxcpd.traced.innovations import Baseline, winsorised

LONGEST_DRAW = 256  # rows
BLOCK_ROWS = 16  # that keep their order when signs are flipped
MARGIN = 1.5  # for what short draws from one reference lack: long windows, and unseen values
ALARMS = 100  # that the draws should hold at the rate asked
FEWEST_ALARMS = 15  # with fewer, the tail is extrapolated
FEWEST_DRAWS = 96
MOST_CELLS = 3e7  # in all the draws of one bootstrap
COLUMNS_PER_TILE = 1024  # of all its draws together

Bootstrap = Callable[[Array, Array, Array, int], Array]


def penalties(reference: Reference, run_length: float, seed: int) -> tuple[Floats, bool]:
    """Return a penalty for each sparsity level, and whether they were extrapolated."""
    p = reference.white.shape[1]
    rows = min(LONGEST_DRAW, coarse_bucket(int(run_length) // 8))
    false_alarm = -math.expm1(-rows / (MARGIN * run_length))  # in one draw
    affordable = MOST_CELLS / (rows * max(p, 16))
    draws = math.ceil(max(FEWEST_DRAWS, min(ALARMS / false_alarm, affordable)))
    reached = max(false_alarm, FEWEST_ALARMS / draws)

    def by(bootstrap: Bootstrap) -> Floats:
        maxima = _drawn_maxima(reference, bootstrap, rows, draws, seed)
        # Beyond the draws, each level's tail goes on at the rate at which it falls among them.
        tail = np.sort(maxima, axis=0)[-round(TAIL_SHARE * len(maxima)) :]
        mean_excess = (tail - tail[0]).mean(axis=0)
        return penalties_from_maxima(maxima, reached) + mean_excess * math.log(
            reached / false_alarm
        )

    return np.maximum(by(_flipped_blocks), by(_shuffled_cells)), reached > false_alarm


def _flipped_blocks(key: Array, white: Array, share: Array, rows: int) -> Array:
    """Draw blocks of rows with random signs. A cell takes its row's sign, or else its own."""
    for_blocks, for_rows, for_cells = jax.random.split(key, 3)
    firsts = jax.random.randint(for_blocks, (rows // BLOCK_ROWS, 1), 0, len(white))
    drawn = white[((firsts + jnp.arange(BLOCK_ROWS)[None]) % len(white)).ravel()]
    by_row = jax.random.bernoulli(for_rows, shape=(rows, 1))
    bytes_ = jax.random.bits(for_cells, drawn.shape, jnp.uint8)
    is_flipped = jnp.where(bytes_ < 256 * jnp.sqrt(share), by_row, bytes_ % 2 == 1)
    return jnp.where(is_flipped, -drawn, drawn)


def _shuffled_cells(key: Array, white: Array, share: Array, rows: int) -> Array:
    """Draw single rows. Each keeps its columns in place, or else has them rotated at random."""
    (n, p), (for_rows, for_shifts, for_kept) = white.shape, jax.random.split(key, 3)
    drawn = white[jax.random.randint(for_rows, (rows,), 0, n)]
    is_kept = jax.random.bernoulli(for_kept, share, (rows,))
    shifts = jnp.where(is_kept, 0, jax.random.randint(for_shifts, (rows,), 0, p))
    return jax.vmap(jnp.roll)(drawn, shifts)


def _drawn_maxima(
    reference: Reference, bootstrap: Bootstrap, rows: int, draws: int, seed: int
) -> Floats:
    size = max(COLUMNS_PER_TILE // coarse_bucket(reference.white.shape[1], 8), 1)
    given = (
        _as_white(reference),
        reference.white,
        reference.scale_error,
        _true_share(reference.white),
    )
    in_float32 = jax.tree.map(lambda x: np.asarray(x, np.float32), given)
    baseline, white, scale_error, share = jax.device_put(in_float32)

    def of_tile(first: int) -> Floats:
        numbers = np.arange(first, first + size, dtype=np.int32)
        drawn = _drawn_streams(bootstrap, rows, white, share, seed_words(seed), numbers)
        return np.asarray(_stream_maxima(baseline, scale_error, *drawn), np.float64)

    with jax.enable_x64(False):
        first = of_tile(0)  # alone, so that two threads do not both compile
        return np.concatenate([first, *in_parallel(of_tile, range(size, draws, size))])


def _as_white(reference: Reference) -> Baseline:
    """Return the baseline of a stream that is white already."""
    baseline, ones = reference.baseline, np.ones_like(reference.slow_noise)
    emptied = "frequencies", "phases", "season", "autoregression", "history", "factors", "shrinkage"
    fields = {name: getattr(baseline, name)[:0] for name in emptied}
    fields |= {"level": 0 * ones, "intercept": 0 * ones, "scale": ones, "residual_scale": ones}
    return baseline._replace(
        long_run_scale=baseline.long_run_scale / reference.slow_noise, **fields
    )


def _true_share(white: Floats) -> float:
    """Return the factor by which the draws shrink the correlations among columns.

    The reference also has correlations by chance. Shrunk, their squares have the true sum.
    """
    z = winsorised(white)
    gram = z.T @ z if z.shape[1] < len(z) else z @ z.T
    squares = z * z
    observed = (gram**2).sum() - (squares.sum(axis=0) ** 2).sum()
    under_independence = (squares.sum(axis=1) ** 2).sum() - (squares**2).sum()
    return (
        max(1 - under_independence / observed, 0) ** 0.5 if z.shape[1] > 1 and observed > 0 else 0.0
    )


@kernel("bootstrap", "rows")
def _drawn_streams(
    bootstrap: Bootstrap, rows: int, white: Array, share: Array, seed: Array, draws: Array
) -> tuple[Array, Array]:
    """Return the numbered streams, and for each a standard normal error of every column's scale."""

    def of_draw(key: Array) -> tuple[Array, Array]:
        for_rows, for_scales = jax.random.split(key)
        return bootstrap(for_rows, white, share, rows), jax.random.normal(
            for_scales, white.shape[1:]
        )

    return jax.vmap(of_draw)(draw_keys(seed, draws))


@kernel(reorder_sums=True)
def _stream_maxima(baseline: Baseline, scale_error: Array, drawn: Array, errors: Array) -> Array:
    """Return the largest sum of each level in each stream."""

    def step(state: streams.State, row: Array) -> tuple[streams.State, Array]:
        # With no gaps, all the streams share one grid of places, which is faster under vmap.
        state = streams.with_row(state, row, jnp.ones(()), has_values=jnp.array(True))
        return state, jnp.stack(streams.level_sums(state, streams.WINSORISED)).max(axis=1)

    def of_stream(rows: Array, error: Array) -> Array:
        scale = baseline.long_run_scale * jnp.exp(scale_error * error)
        state = streams.init(baseline._replace(long_run_scale=scale))
        return lax.scan(step, state, rows)[1].max(axis=0)

    return jax.vmap(of_stream)(drawn, errors)
