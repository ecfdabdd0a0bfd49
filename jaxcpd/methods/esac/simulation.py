"""Penalties that hold a false-alarm level, from simulated noise."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Floats
from jaxcpd.inference.resampling import gaussian_draws
from jaxcpd.inputs.stack import numbers_per_row
from jaxcpd.messages import worded
from jaxcpd.methods.esac.at_once import Rules, unpenalised
from jaxcpd.methods.esac.blocks import ColumnBlocks
from jaxcpd.methods.esac.levels import Levels
from jaxcpd.methods.esac.lockstep import split_tile
from jaxcpd.methods.esac.scorer import candidate_splits
from jaxcpd.methods.esac.seeded import SeededLayers, seeded_splits
from jaxcpd.methods.esac.stacked import standardised
from jaxcpd.methods.esac.sums import LevelSums
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.keys import seed_words
from jaxcpd.runtime.memory import reuse_freed_arrays
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance, progress_bar
from jaxcpd.runtime.threads import thread_count
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.search.selection import rounds
from jaxcpd.stats.esac import sparsity_grid

CELLS_PER_STACK = 1 << 19
TAIL_SHARE = 0.1
PILOT_DRAWS = 32
ROWS_PER_ROUND = 1 << 17


class NullModel(NamedTuple):
    n: int
    p: int
    scan: Scan
    known_noise: bool
    false_alarm: float
    draws: int
    seed: int


def simulated_penalties(null: NullModel, progress: bool | None, placement: Placement) -> Floats:
    with progress_bar("calibrate", progress) as advance:
        simulate = maxima_on_device if placement.accelerated else null_maxima
        maxima = placement.retried(partial(simulate, null, advance, placement))
        return penalties_from_maxima(maxima, null.false_alarm)


def null_maxima(null: NullModel, advance: Advance, placement: Placement) -> Floats:
    """Return each level's largest unpenalised score in each draw, as (draw, level).

    Only the upper tail sets the penalties. So a maximum counts as at least the median of the first
    draws, which spares most exact scores, and at a sparse level as at least 0.
    """
    reuse_freed_arrays()
    n, p, scan, known_noise, false_alarm, draws, seed = null
    per_stack = min(draws, max(1, CELLS_PER_STACK // (n * max(p, 16))))
    work = f"Calibrating for {n:,} x {p:,} values"
    placement.memory.require(
        16 * per_stack * n * p * thread_count(), work, worded("Use {threshold=auto}")
    )

    def simulate(floor: Floats, first: int, placement: Placement) -> Floats:
        noise = np.empty((per_stack, n, p))
        for draw, values in enumerate(noise, first):
            np.random.default_rng([seed, draw]).standard_normal(out=values)
        maxima = _largest_sums(noise, scan, known_noise, floor, placement)
        advance(per_stack / draws)
        return maxima

    firsts = range(0, draws, per_stack)
    pilot_stacks = max(2, math.ceil(PILOT_DRAWS / per_stack))
    lowest = np.append(-p, np.zeros(len(sparsity_grid(n, p).cuts) - 1))
    pilots = placement.among_devices(partial(simulate, lowest), firsts[:pilot_stacks])
    pilot = np.concatenate(pilots)
    floor = np.median(pilot[:PILOT_DRAWS], axis=0) if false_alarm <= TAIL_SHARE else lowest
    rest = placement.among_devices(partial(simulate, floor), firsts[pilot_stacks:])
    return np.concatenate([pilot, *rest])[:draws].clip(min=floor)


def maxima_on_device(null: NullModel, advance: Advance, placement: Placement) -> Floats:
    """As `null_maxima`, with the noise drawn on the device and all draws in lock step."""
    grid = sparsity_grid(null.n, null.p)
    group = placement.devices
    rows = bucket(null.n + 1)
    share = -(-null.draws // max(len(group.distributed or group.local), 1))
    fitting = placement.tile(share, rows * numbers_per_row(null.p))
    count = int(-group.max(-fitting))
    layers = SeededLayers.of(null.scan, rows - 1)
    if null.scan is Scan.SINGLE:  # one interval, of all the rows
        layers = SeededLayers(np.array([[max(null.n, 2)], [rows], [0], [0]], np.int32), 1, rows)
    tables: Any = grid.cuts, grid.centres, null.p, grid.penalties
    rules = Rules._make([*(np.asarray(table, placement.dtype) for table in tables), None])

    def simulate(first_draw: int, placement: Placement) -> Floats:
        draws = np.arange(first_draw, first_draw + count, dtype=np.int32)
        n = np.int32(null.n)
        prefix = _drawn(rows, null.p, null.known_noise, seed_words(null.seed), draws, n)
        size = split_tile(layers, prefix, len(grid.cuts), placement)
        scanned = partial(_maxima, size, null.scan is Scan.MIDPOINT, prefix, n, rules, layers.table)
        maxima = np.max([scanned(np.int32(i)) for i in range(0, layers.splits, size)], axis=0)
        advance(count / null.draws)
        return maxima.astype(np.float64)

    maxima = np.concatenate(placement.among_devices(simulate, range(0, null.draws, count)))
    return maxima[: null.draws].clip(min=np.append(-null.p, 0 * grid.cuts[1:]))


@kernel("rows", "p", "known_noise")
def _drawn(rows: int, p: int, known_noise: bool, seed: Array, draws: Array, n: Array) -> Array:
    def of_draw(noise: Array) -> Array:
        padded = noise[jnp.minimum(jnp.arange(rows), n - 1)]
        return standardised(padded, n, jnp.ones(p) if known_noise else None)[0]

    return jax.vmap(of_draw)(gaussian_draws(seed, draws, rows, p).astype(float))


@kernel("size", "midpoint", reorder_sums=True)
def _maxima(
    size: int, midpoint: bool, prefix: Array, n: Array, rules: Rules, layers: Array, first: Array
) -> Array:
    _, start, split, end = seeded_splits(layers, first + jnp.arange(size, dtype=jnp.int32))
    tested = (end <= n) & ((2 * split == start + end) | (not midpoint))
    start, split, end = (jnp.minimum(x, prefix.shape[1] - 1) for x in (start, split, end))
    sums = jax.vmap(lambda prefix: unpenalised(prefix, start, split, end, rules))(prefix)
    return jnp.stack([jnp.where(tested[None], x, -jnp.inf).max(axis=1) for x in sums], axis=1)


def penalties_from_maxima(maxima: Floats, false_alarm: float) -> Floats:
    """Choose penalties that a new draw exceeds, at any level, with chance `false_alarm`.

    Each level's tail is put on one scale, by where it starts and by its mean excess. That leaves
    one number per draw, whose order statistic has the wanted probability of being exceeded.
    """
    start = np.quantile(maxima, 1 - TAIL_SHARE, axis=0).clip(min=0)
    over = (maxima - start).clip(min=0)
    decay = np.maximum(over.sum(axis=0) / np.maximum((over > 0).sum(axis=0), 1), 1)
    worst = np.sort(((maxima - start) / decay).max(axis=1))
    alarms = math.floor(false_alarm * (len(maxima) + 1) + 1e-9)
    return (start + decay * worst[-alarms]).clip(min=0)


def _largest_sums(
    stack: Floats, scan: Scan, known_noise: bool, floor: Floats, placement: Placement
) -> Floats:
    count, n, p = stack.shape
    edges = n * np.arange(count + 1)
    grid = sparsity_grid(n, p)
    scales = np.ones(p) if known_noise else None
    blocks = ColumnBlocks(stack.reshape(-1, p), edges, scales, placement)
    sums = LevelSums(blocks, Levels(blocks, [grid] * count))
    maxima = sums.levels.table([floor] * count)
    # Only a split that could beat its draw's record needs an exact score. Without a floor, the
    # records are raised after every layer.
    for intervals in rounds(scan.layers(edges), ROWS_PER_ROUND if floor[0] > -p else 1):
        candidates = candidate_splits(sums, intervals, maxima, scan is Scan.MIDPOINT).in_order()
        values = sums.exact(candidates.start, candidates.split, candidates.end)
        series, firsts = np.unique(sums.series_at(candidates.start), return_index=True)
        maxima[series] = np.maximum(maxima[series], np.maximum.reduceat(values, firsts))
    return maxima[:, : len(grid.cuts)]
