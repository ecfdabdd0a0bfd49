"""ESAC for an accelerator: the search of `at_once` on a stack, with only the changes sent back."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Floats
from jaxcpd.methods.esac import at_once
from jaxcpd.methods.esac.at_once import Marks, Rules
from jaxcpd.methods.esac.levels import Levels
from jaxcpd.methods.esac.seeded import SeededLayers
from jaxcpd.methods.esac.stacked import StackedColumns
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance
from jaxcpd.search.at_once import Best
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.search.splits import Splits

NUMBERS_PER_SPLIT = 8  # beside two for each level


class StackScorer:
    """What `Scorer` does on a CPU. It needs no screen, since the scores take one step."""

    def __init__(
        self, columns: StackedColumns, levels: Levels, testing: Floats, locating: Floats | None
    ) -> None:
        self.prefix, self.stack, self.placement = columns.prefix, columns.stack, columns.placement
        tables: Any = levels.cuts, levels.centres, levels.varying.astype(float), testing, locating
        pad = partial(self.placement.padded, rows=len(self.prefix))
        self.rules = jax.device_put(jax.tree.map(pad, Rules(*tables)))

    def changes(self, scan: Scan, refine: bool, advance: Advance) -> Splits:
        """Return the changes that the seeded intervals show, narrowest first."""
        layers = SeededLayers.of(scan, self.prefix.shape[1] - 1)
        midpoint = scan is Scan.MIDPOINT
        size = split_tile(layers, self.prefix, self.rules.cuts.shape[1], self.placement)
        data, best = (self.prefix, self.stack.lengths, self.rules), None
        for first in range(0, layers.splits, size):
            best = scanned(
                size, layers.intervals, midpoint, layers.table, np.int32(first), *data, best
            )
            advance(size / layers.splits)
        marks, counts = _selected(midpoint, refine, layers.table, *data, best)
        total = int(np.asarray(counts)[: len(self.stack)].sum())
        splits = _gathered(coarse_bucket(total), marks)
        series, split, start, end, score = (np.asarray(x)[:total] for x in splits)
        offset = self.stack.edges[series]
        return Splits(offset + start, offset + split, offset + end, score.astype(float))

    def single_splits(self) -> Splits:
        """Return the best split of each whole series that has one."""
        splits = _single(self.prefix, self.stack.lengths, self.rules)
        score, split = (np.asarray(x)[: len(self.stack)] for x in splits)
        start, end = self.stack.edges[:-1], self.stack.edges[1:]
        return Splits(start, start + split.clip(min=1), end, score.astype(float))[end - start > 1]


def split_tile(layers: SeededLayers, prefix: Array, levels: int, placement: Placement) -> int:
    """XLA's GPU compiler stores every column's CUSUM before it sums them; its CPU's does not."""
    series, _, p = prefix.shape
    stored = p * (placement.devices.platform != "cpu")
    return placement.tile(layers.splits, series * (NUMBERS_PER_SPLIT + 2 * levels + stored))


@kernel("size", "intervals", "midpoint", reorder_sums=True)
def scanned(
    size: int, intervals: int, midpoint: bool, layers: Array, first: Array, *stacks: Any
) -> list[Best]:
    return jax.vmap(partial(at_once.scanned, size, intervals, midpoint, layers, first))(*stacks)


@kernel("midpoint", "refine", reorder_sums=True)
def _selected(midpoint: bool, refine: bool, layers: Array, *stacks: Any) -> tuple[Marks, Array]:
    marks = jax.vmap(partial(at_once.selected, midpoint, refine, layers))(*stacks)
    return marks, marks.is_change.sum(axis=1)


@kernel("size")
def _gathered(size: int, marks: Marks) -> list[Array]:
    where = jnp.nonzero(marks.is_change, size=size)
    return [*where, *(field[where] for field in marks[1:])]


@kernel(reorder_sums=True)
def _single(prefix: Array, lengths: Array, rules: Rules) -> tuple[Array, Array]:
    no_change = jnp.zeros(prefix.shape[:2], bool)
    best = jax.vmap(at_once.best_between)(prefix, lengths, rules, no_change)
    return best.score[:, 0], best.split[:, 0]
