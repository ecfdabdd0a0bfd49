"""Rows through the compiled step. Every call has one shape, so no cut of the rows alters a bit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxcpd.arrays import Floats
from jaxcpd.runtime.buckets import aligned_empty
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, in_calling_thread, kernel
from jaxcpd.stats.indexing import at, materialise
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.history import Grid, empty_grid
from jaxcpd.traced.streams.state import State, advanced
from jaxcpd.traced.streams.step import Report, concluded
from jaxcpd.traced.streams.windows import scores_of

CELLS_PER_CALL = 1 << 19


class Packed(NamedTuple):
    """A state in few arrays. For one row, a call's time goes with their number."""

    baseline: Array
    moving: Array
    grid: Grid


@dataclass(frozen=True, eq=False)
class Layout:
    """How to undo the packing. There is one for each shape, so `jit` need not look inside."""

    baseline: Callable[[Array], Baseline]
    moving: Callable[[Array], Any]

    def unpacked(self, packed: Packed) -> State:
        return State._make(
            [self.baseline(packed.baseline), *self.moving(packed.moving), packed.grid]
        )


_layout = cache(Layout)


class Feeder:
    """Holds a state, and the buffer through which rows reach it.

    The buffer's first line says which of the others to read. Each of those has the time since the
    last row, the readings and any weights.
    """

    def __init__(self, state: State) -> None:
        self.baseline: Baseline = jax.tree.map(np.asarray, state.baseline)
        self.rows = int(state.row)
        self._packed = _packed(state)
        self._layout = _layout(ravel_pytree(state.baseline)[1], ravel_pytree(state[1:-1])[1])
        width = 1 + self.baseline.columns * (1 + len(self.baseline.usual_weight))
        self._buffer = aligned_empty((1 + max(CELLS_PER_CALL // (width + 15), 1), width))

    @property
    def state(self) -> State:
        return _unpacked(self._layout, self._packed)

    def reports(self, values: Floats, weights: Floats | None, elapsed: Floats) -> list[Report]:
        """Take in the rows, and return the report of each alarm. After an error, none is taken."""
        before = self._packed
        try:
            reports = list(self._fed(values, weights, elapsed))
        except BaseException:
            # The grid is written in place. Without it, only the next alarm's date is less exact.
            self._packed = before._replace(grid=empty_grid(self._layout.unpacked(before).totals))
            raise
        self.rows += len(values)
        return reports

    def _fed(self, values: Floats, weights: Floats | None, elapsed: Floats) -> Iterator[Report]:
        buffer, p = self._buffer, self.baseline.columns
        for first in range(0, len(values), len(buffer) - 1):
            rows = slice(first, first + len(buffer) - 1)
            line, end = 1, 1 + len(values[rows])
            buffer[1:end, 0], buffer[1:end, 1 : 1 + p] = elapsed[rows], values[rows]
            if weights is not None:
                buffer[1:end, 1 + p :] = weights[rows]
            while line < end:
                buffer[0, :2] = line, end
                moving, grid, progress = _until_alarm(self._layout, *self._packed, buffer)
                self._packed = Packed(self._packed.baseline, moving, grid)
                line, has_passed = np.asarray(progress).tolist()
                if has_passed:
                    self._packed, report = _concluded(self._layout, self._packed)
                    if report.raised:
                        yield jax.tree.map(np.asarray, report)


@kernel()
def _packed(state: State) -> Packed:
    return Packed(ravel_pytree(state.baseline)[0], ravel_pytree(state[1:-1])[0], state.grid)


@kernel("layout")
def _unpacked(layout: Layout, packed: Packed) -> State:
    return layout.unpacked(packed)


@kernel("layout", reorder_sums=True, in_place="grid")
def _until_alarm(
    layout: Layout, constants: Array, moving: Array, grid: Grid, buffer: Array
) -> tuple[Array, Grid, Array]:
    """Take in the buffer's lines, up to the last or to one at which a test passes."""

    def routine() -> tuple:
        baseline, *rest = materialise(layout.unpacked(Packed(constants, moving, grid)))
        p, (first, end) = baseline.columns, buffer[0, :2].astype(jnp.int32)

        @as_one_step
        def with_row(carry: tuple) -> tuple:
            k, rest, _ = carry
            line = at(buffer, k)
            state, scores = advanced(
                State(baseline, *rest), line[1 : 1 + p], line[1 + p :], line[0]
            )
            return k + 1, state[1:], scores.max() > 0

        def goes_on(carry: tuple) -> Array:
            k, _, has_passed = carry
            return (k < end) & ~has_passed

        line, after, has_passed = lax.while_loop(
            goes_on, with_row, (first, tuple(rest), jnp.array(False))
        )
        return (
            ravel_pytree(after[:-1])[0],
            after[-1],
            jnp.stack([line, has_passed.astype(line.dtype)]),
        )

    moving, grid, progress = as_one_loop(as_one_step(routine))
    return moving, grid, in_calling_thread(progress)


@kernel("layout")
@jax.numpy_rank_promotion("allow")
def _concluded(layout: Layout, packed: Packed) -> tuple[Packed, Report]:
    state = layout.unpacked(packed)
    after, report = concluded(state, scores_of(state.baseline, state.windows), jnp.array(True))
    return _packed.function(after), report
