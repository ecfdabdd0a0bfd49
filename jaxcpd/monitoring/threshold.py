"""A monitor's penalties, from streams that are drawn from the errors of its reference.

Blocks of rows keep any bursts of volatility. Shuffled rows pair large values that the reference
never had side by side. Each test takes the larger penalty of the two.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.arrays import Floats
from jaxcpd.inference.resampling import shuffled_rows
from jaxcpd.methods.esac.simulation import TAIL_SHARE, penalties_from_maxima
from jaxcpd.monitoring.rehearsal import Cells
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.kernels import as_one_loop, kernel
from jaxcpd.runtime.keys import draw_keys, seed_words
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.stats.indexing import add_up
from jaxcpd.traced.streams import windows
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.outliers import OUTLYING, Errors, judged

LONGEST_DRAW = 256  # rows
BLOCK_ROWS = 16
MARGIN = 1.2  # for what short draws from one reference lack: long windows, and unseen values
SPREAD_SHARE = 0.2  # of the false alarms
GAIN_OF_A_FEW = 60  # six winsorised errors give a little more, in the second window
ALARMS = 100  # that the draws should hold at the rate asked
FEWEST_ALARMS = 15  # with fewer, the tail is extrapolated
FEWEST_DRAWS = 96
MOST_CELLS = 3e7  # in all the draws of one bootstrap
COLUMNS_PER_TILE = 1024  # of all its draws together


def calibrated(
    baseline: Baseline, cells: Cells, run_length: float, seed: int
) -> tuple[Baseline, bool]:
    """Return the baseline with its penalties, and whether they were extrapolated."""
    channels = len(baseline.origin)
    rows = min(LONGEST_DRAW, coarse_bucket(int(run_length) // 8))
    false_alarm = -math.expm1(-rows / (MARGIN * run_length))  # in one draw
    affordable = MOST_CELLS / (rows * max(channels, 16))
    draws = math.ceil(max(FEWEST_DRAWS, min(ALARMS / false_alarm, affordable)))

    def by(cells: Cells, block: int) -> Floats:
        maxima = _drawn_maxima(baseline, cells, block, rows, draws, seed)
        of_level = _beyond(maxima[:, : windows.SPREAD], false_alarm * (1 - SPREAD_SHARE))
        return np.append(of_level, _beyond(maxima[:, windows.SPREAD :], false_alarm * SPREAD_SHARE))

    penalties = np.maximum(by(cells, BLOCK_ROWS), by(cells, 1))
    if len(cells.white) < LONGEST_DRAW:  # too few rows to have shown their tails
        ones = np.ones((4 * LONGEST_DRAW, channels))
        white = np.random.default_rng(seed).standard_normal(ones.shape)
        penalties = np.maximum(
            penalties, by(cells._replace(white=white, weight=ones, skewness=0 * ones), 1)
        )
    is_extrapolated = draws * false_alarm * (1 - SPREAD_SHARE) < FEWEST_ALARMS
    return with_penalties(baseline, penalties), is_extrapolated


def with_penalties(baseline: Baseline, penalties: Floats) -> Baseline:
    """Let confirmed outliers count for enough that a few in a row pass, however slow the noise."""
    needed = (penalties[windows.ONE] + baseline.centres[windows.ONE]) * baseline.slow_level[1]
    reach = 2 * np.sqrt(needed / GAIN_OF_A_FEW) - 1  # only one of each pair is credited so
    return baseline._replace(penalties=penalties, reach=reach.clip(min=1))


def _beyond(maxima: Floats, false_alarm: float) -> Floats:
    """Beyond the draws, each test's tail goes on at the rate at which it falls among them."""
    reached = max(false_alarm, FEWEST_ALARMS / len(maxima))
    tail = np.sort(maxima, axis=0)[-round(TAIL_SHARE * len(maxima)) :]
    mean_excess = np.maximum((tail - tail[0]).mean(axis=0), 2)  # that of a chi-square
    return penalties_from_maxima(maxima, reached) + mean_excess * math.log(reached / false_alarm)


def _drawn_maxima(
    baseline: Baseline, cells: Cells, block: int, rows: int, draws: int, seed: int
) -> Floats:
    size = max(COLUMNS_PER_TILE // coarse_bucket(len(baseline.origin), 4), 1)
    # A column that never varied may yet, after an alarm. Gaussian noise stands in for that.
    is_still = baseline.noise < baseline.least_noise / 2
    white = cells.white.copy()
    white[:, is_still] += np.random.default_rng(seed).standard_normal((len(white), is_still.sum()))
    table = np.stack([white, cells.weight, cells.skewness * ~is_still], axis=-1)
    # The draws have neither slow noise nor errors of estimation to allow for. Without replacement,
    # their long sums vary less than a stream's.
    share = _true_share(white)
    shrinkage = 1 - share * np.minimum(windows.LEVEL_MEMORY[:, None], rows / 2) / max(
        len(white), rows
    )
    baseline = baseline._replace(
        origin=np.zeros(len(baseline.origin)),
        unit=np.ones(len(baseline.origin)),
        slow_level=baseline.slow_level[0] * shrinkage,
        slow_spread=np.ones_like(baseline.slow_spread),
    )
    given = baseline, table, share
    in_float32 = jax.tree.map(lambda x: np.asarray(x, np.float32), given)
    baseline, table, share = jax.device_put(in_float32)
    chosen = shuffled_rows(len(white), block, (draws + size) * rows, seed).reshape(-1, rows)

    def of_tile(first: int) -> Floats:
        numbers = np.arange(first, first + size, dtype=np.int32)
        drawn = _drawn_streams(table, chosen[numbers], share, seed_words(seed), numbers)
        return np.asarray(_stream_maxima(baseline, drawn), np.float64)

    with jax.enable_x64(False):
        first = of_tile(0)  # alone, so that two threads do not both compile
        return np.concatenate([first, *in_parallel(of_tile, range(size, draws, size))])


def _true_share(white: Floats) -> float:
    """Return the factor by which the draws shrink the correlations among channels.

    The reference also has correlations by chance. Shrunk, their squares have the true sum. That is
    found for the errors and for their sizes, and the larger counts.
    """

    def of(z: Floats) -> float:
        gram = z.T @ z if z.shape[1] < len(z) else z @ z.T
        squares = z * z
        observed = (gram**2).sum() - (squares.sum(axis=0) ** 2).sum()
        by_chance = (squares.sum(axis=1) ** 2).sum() - (squares**2).sum()
        return max(1 - by_chance / observed, 0) ** 0.5 if observed > 1e-9 * by_chance > 0 else 0.0

    is_read = ~np.isnan(white)
    z = np.where(is_read, white, 0).clip(-OUTLYING, OUTLYING)
    sizes = abs(z) - abs(z).sum(axis=0) / np.maximum(is_read.sum(axis=0), 1)
    return max(of(z), of(sizes * is_read)) if z.shape[1] > 1 else 0.0


@kernel()
@jax.numpy_rank_promotion("allow")
def _drawn_streams(table: Array, chosen: Array, share: Array, seed: Array, draws: Array) -> Array:
    """In a stretch of the chosen rows the channels stay together, or each is shifted in time."""
    n, channels, _ = table.shape

    def of_draw(key: Array, rows: Array) -> Array:
        for_shifts, for_kept = jax.random.split(key)
        stretches = len(rows) // BLOCK_ROWS
        shifts = jax.random.randint(for_shifts, (stretches, channels), 0, n)
        shifts *= ~jax.random.bernoulli(for_kept, share, (stretches, 1))
        shifted = (rows[:, None] + jnp.repeat(shifts, BLOCK_ROWS, axis=0)) % n
        return jnp.moveaxis(table[shifted, jnp.arange(channels)], 2, 1)

    return jax.vmap(of_draw)(draw_keys(seed, draws), chosen)


@kernel(reorder_sums=True)
@jax.numpy_rank_promotion("allow")
def _stream_maxima(baseline: Baseline, drawn: Array) -> Array:
    """Return the largest sum of each test in each stream."""
    ones = jnp.ones_like(baseline.origin)
    first_lag = add_up(baseline.autoregression[:1])

    def step(carry: tuple[windows.Windows, Array], row: Array) -> tuple[tuple, Array]:
        (sums, held), (white, weight, skewness) = carry, row
        is_read, echo = ~jnp.isnan(white), first_lag * held
        white = jnp.where(is_read, white + echo, 0)
        errors = Errors(white, is_read, weight, skewness, information=2 / (2 + skewness**2))
        outliers = judged(baseline, errors, held, echo)
        sums = windows.with_row(baseline, sums, errors, outliers, ones, is_settled=ones > 0)
        largest = [by_window.max() for by_window in windows.sums_by_test(baseline, sums)]
        return (sums, outliers.held), jnp.stack(largest)

    def of_stream(rows: Array) -> Array:
        return lax.scan(step, (windows.empty_windows(len(ones)), 0 * ones), rows)[1].max(axis=0)

    return as_one_loop(lambda: jax.vmap(of_stream)(drawn))
