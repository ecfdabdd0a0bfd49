"""Drive the compiled PELT recursion over series with a cost in closed form."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, ragged_range
from jaxcpd.costs.moments import MomentCosts
from jaxcpd.methods.pelt.candidates import Candidates, is_one_mean
from jaxcpd.methods.pelt.recursion import BLOCK, HEADROOM, Blocks, Progress, sweep
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.progress import Advance
from jaxcpd.search.objective import Objective, Sweep

FLOPS_PER_CALL = 4e9  # so that Ctrl-C is heard
CAPACITY_GROWTH = 4  # each new capacity compiles again
FIRST_STORE = 1 << 18  # numbers


class MomentSweeper:
    """A `Sweeper` over every row."""

    def __init__(self, costs: MomentCosts, edges: Ints, prune: bool, advance: Advance) -> None:
        self.cost, self.prune, self.advance = costs.cost, prune, advance
        self.placement = costs.placement
        rows = np.asarray(costs.rows)
        lengths = np.diff(edges)
        counts = -(-lengths // BLOCK)
        self.series, self.block = ragged_range(counts)
        self.size = bucket(BLOCK * (len(self.series) + 1), smallest=512)
        # Where each row goes once every series starts a block.
        self.places: Ints | slice = slice(edges[-1])
        self.offsets: Ints | int = 0
        if len(lengths) > 1:
            owner, row = ragged_range(lengths)
            self.places = BLOCK * (np.cumsum(counts) - counts)[owner] + row
            self.offsets = edges[owner]
        self.rows = self._laid_out(rows[: edges[-1]])
        self.logs = _logs(self.size + 2 * BLOCK, np.dtype(self.placement.dtype).name)

    def __call__(self, objective: Objective, entries: Floats | None) -> Sweep:
        return self.with_survivors(objective, entries)[0]

    def with_survivors(
        self, objective: Objective, entries: Floats | None
    ) -> tuple[Sweep, Ints, Floats]:
        """Also return the start and the entry of each candidate that outlives the last block."""
        opening = np.full_like(objective.beta, objective.opening)
        per_series = objective.min_size, objective.beta, objective.weight, opening
        fields = BLOCK * self.block, *(field[self.series] for field in per_series)
        blocks = Blocks(*(self.placement.padded(field, self.size // BLOCK) for field in fields))
        given = None if entries is None else self._laid_out(entries)
        q, r = self.rows.shape[1], self.cost.crossed
        work = np.int32(max(BLOCK, FLOPS_PER_CALL / (40 + 4 * q * (1 + r) ** 2)))
        most = 2048 if is_one_mean(self.cost, q) else max(256, FIRST_STORE // ((r + 1) * q + 6))
        capacity = min(most, self.size) + HEADROOM
        zero: Any = np.int32(0)
        progress = Progress(zero, zero, self._store(capacity))
        pieces, done, count = [], 0, len(self.series)
        while done < count:
            if int(progress.live) + HEADROOM > capacity:
                capacity *= CAPACITY_GROWTH
                grown = jax.tree.map(_copied_into, self._store(capacity), progress.candidates)
                progress = progress._replace(candidates=grown)
            data = self.rows, blocks, self.logs, given
            progress, *outputs = sweep(
                self.cost, self.prune, *data, progress, np.int32(count), work
            )
            first, done = done, int(progress.block)
            pieces.append([np.array(np.asarray(x)[BLOCK * first : BLOCK * done]) for x in outputs])
            self.advance((done - first) / count)
        values, starts = (np.concatenate(x)[self.places] for x in zip(*pieces, strict=True))
        store, live = progress.candidates, slice(int(progress.live))
        swept = Sweep(np.arange(1, len(values) + 1), values, starts + self.offsets)
        return swept, np.asarray(store.start, np.int64)[live], np.asarray(store.entry)[live]

    def _laid_out(self, values: Floats) -> AnyArray:
        if not isinstance(self.places, slice):
            source = np.zeros(self.places[-1] + 1, np.int64)
            source[self.places] = np.arange(len(values))
            values = values[np.maximum.accumulate(source)]
        return self.placement.padded(values, self.size)

    def _store(self, capacity: int) -> Candidates:
        q, r = self.rows.shape[1], self.cost.crossed
        size = 48 * capacity * (r + 1) * q
        work = f"PELT with {capacity:,} candidates"
        self.placement.memory.require(size, work, "Use binseg, or fewer columns")
        return Candidates.empty(capacity, q, r, self.placement.dtype)


def _copied_into(larger: np.ndarray, values: jax.Array) -> np.ndarray:
    larger[..., : values.shape[-1]] = values
    return larger


@lru_cache(maxsize=2)
def _logs(size: int, dtype: Any) -> Floats:
    """Return log(m) at m + BLOCK, with 0 for the lengths that are not positive."""
    table = aligned_empty((size,), dtype)
    return np.log(np.arange(-BLOCK, size - BLOCK).clip(min=1), out=table, casting="same_kind")
