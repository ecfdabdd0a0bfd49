"""ESAC for an accelerator: every split of every series at once, and only the changes back."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.arrays import Floats
from jaxcpd.methods.esac.levels import Levels
from jaxcpd.methods.esac.seeded import (
    SeededLayers,
    seeded_intervals,
    seeded_splits,
)
from jaxcpd.methods.esac.stacked import StackedColumns
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance
from jaxcpd.search.at_once import Best, first_come, improved, unscored
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.search.splits import Intervals, Splits
from jaxcpd.stats.esac import level_sums, penalised

NUMBERS_PER_SPLIT = 8  # beside two for each level


class Rules(NamedTuple):
    """The (series, level) tables. Without a `locating` one, the test's best split is taken."""

    cuts: Array
    centres: Array
    varying: Array
    testing: Array
    locating: Array | None


class StackScorer:
    """What `Scorer` does on a CPU. It needs no screen, since the scores take one step."""

    def __init__(
        self, columns: StackedColumns, levels: Levels, testing: Floats, locating: Floats | None
    ) -> None:
        self.prefix, self.stack, self.placement = columns.prefix, columns.stack, columns.placement
        tables: Any = levels.cuts, levels.centres, levels.varying, testing, locating
        pad = partial(self.placement.padded, rows=len(self.prefix))
        self.rules = jax.device_put(jax.tree.map(pad, Rules(*tables)))

    def changes(self, scan: Scan, advance: Advance) -> Splits:
        """Return the changes that the seeded intervals show, narrowest first."""
        rows, lengths = self.prefix.shape[1], self.stack.lengths
        layers, best = SeededLayers.of(scan, rows - 1), None
        size = split_tile(layers, self.prefix, self.rules.cuts.shape[1], self.placement)
        for first in range(0, layers.splits, size):
            static = size, layers.intervals, scan is Scan.MIDPOINT
            data = self.prefix, lengths, self.rules, layers.table
            best = scanned(*static, *data, np.int32(first), best)
            advance(size / layers.splits)
        is_change, counts, *fields = selected(rows, scan is Scan.MIDPOINT, layers.table, best)
        total = int(np.asarray(counts)[: len(self.stack)].sum())
        found = _gathered(coarse_bucket(total), is_change, *fields)
        series, start, split, end, score = (np.asarray(x)[:total] for x in found)
        offset = self.stack.edges[series]
        return Splits(offset + start, offset + split, offset + end, score.astype(float)).in_order()

    def locate(self, intervals: Intervals) -> Splits:
        """Return the best split of each of some disjoint intervals, with its score in the test."""
        if (count := len(intervals)) == 0:
            return Splits.join([])
        start, length = self.stack.places(intervals.start), intervals.end - intervals.start
        requests = np.zeros((2, coarse_bucket(count)), np.int32)
        requests[:, :count] = start, length
        score, split = (np.asarray(x)[:count] for x in _located(self.prefix, self.rules, *requests))
        return Splits(
            intervals.start, split - start + intervals.start, intervals.end, score.astype(float)
        )

    relocate = locate


def split_tile(layers: SeededLayers, prefix: Array, levels: int, placement: Placement) -> int:
    """XLA's GPU compiler stores every column's CUSUM before it sums them; its CPU's does not."""
    series, _, p = prefix.shape
    stored = p * (placement.devices.platform != "cpu")
    return placement.tile(layers.splits, series * (NUMBERS_PER_SPLIT + 2 * levels + stored))


def unpenalised(prefix: Array, start: Array, split: Array, end: Array, rules: Rules) -> Array:
    """Return (split, level) sums, by rules with a row for each split, or one row for all."""
    sums = level_sums(prefix, start, split, end, rules.cuts[:, 1:], rules.centres[:, 1:]).T
    return sums - rules.varying[:, None] * (jnp.arange(sums.shape[1]) == 0)[None]


def _scores(sums: Array, rules: Rules, valid: Array) -> list[Array]:
    """Return each split's score in the test, and then any for locating the change."""
    tables = [rules.testing] + [rules.locating] * (rules.locating is not None)
    return [jnp.where(valid, penalised(sums, x, jnp).max(axis=1), -jnp.inf) for x in tables]


@kernel("size", "intervals", "midpoint", reorder_sums=True)
def scanned(
    size: int,
    intervals: int,
    midpoint: bool,
    prefix: Float[Array, "series rows p"],
    lengths: Array,
    rules: Rules,
    layers: Array,
    first: Array,
    best: list[Best] | None,
) -> list[Best]:
    """Take in `size` more splits. Keep the best of any midpoints, then those of `_scores`."""
    owner, start, split, end = seeded_splits(layers, first + jnp.arange(size, dtype=jnp.int32))

    def of_series(prefix: Array, n: Array, rules: Rules, best: list[Best] | None) -> list[Best]:
        rules = jax.tree.map(lambda table: table[None], rules)
        scores = _scores(unpenalised(prefix, start, split, end, rules), rules, end <= n)
        at_middle = jnp.where(2 * split == start + end, scores[0], -jnp.inf)
        scores = [at_middle] * midpoint + scores
        best = best or [unscored(intervals, prefix.dtype)] * len(scores)
        return [improved(old, owner, split, new) for old, new in zip(best, scores, strict=True)]

    return jax.vmap(of_series)(prefix, lengths, rules, best)


@kernel("rows", "midpoint")
def selected(rows: int, midpoint: bool, layers: Array, best: list[Best]) -> tuple[Array, ...]:
    """Return which intervals give a change, how many do, and their starts, splits, ends, scores."""
    rejects, split = best[0].score > 0, best[-1].split
    start, end = seeded_intervals(layers, split.shape[1])
    score = best[midpoint].score

    def narrowest_first(split: Array, score: Array, rejects: Array) -> Array:
        return first_come(rows, start, split, end, jnp.lexsort((-score, end - start)), rejects)

    is_change = jax.vmap(narrowest_first)(split, score, rejects)
    return is_change, is_change.sum(axis=1), start, split, end, score


@kernel("size")
def _gathered(size: int, is_change: Array, *fields: Array) -> list[Array]:
    where = jnp.nonzero(is_change, size=size)
    return [where[0], *(jnp.broadcast_to(x, is_change.shape)[where] for x in fields)]


@kernel(reorder_sums=True)
def _located(prefix: Array, rules: Rules, starts: Array, lengths: Array) -> Best:
    """The intervals are disjoint, so each row of the stack is a split of at most one."""
    count, rows, p = prefix.shape
    split = jnp.arange(count * rows, dtype=jnp.int32)
    number = jnp.arange(len(starts), dtype=jnp.int32) * (lengths > 0)
    owner = lax.cummax(jnp.zeros_like(split).at[starts].max(number))
    start, end = starts[owner], starts[owner] + lengths[owner]
    rules = jax.tree.map(lambda table: table[split // rows], rules)
    return best_of_each(prefix.reshape(-1, p), rules, len(starts), owner, start, split, end)


def best_of_each(
    prefix: Array,
    rules: Rules,
    intervals: int,
    owner: Array,
    start: Array,
    split: Array,
    end: Array,
) -> Best:
    """Return the best split of each of so many intervals. Each split names its own, in order."""
    sums = unpenalised(prefix, start, split, end, rules)
    scores = _scores(sums, rules, (start < split) & (split < end))
    best = [improved(unscored(intervals, prefix.dtype), owner, split, score) for score in scores]
    return Best(best[0].score, best[-1].split)
