"""Drive sequential gradient descent over series with a loss."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, ragged_range
from jaxcpd.costs.loss import LossCosts
from jaxcpd.inputs import options
from jaxcpd.methods.pelt.segd import recursion
from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.progress import Advance
from jaxcpd.search.objective import Objective, Sweep
from jaxcpd.search.polish import even_rows
from jaxcpd.solvers.loss import Loss
from jaxcpd.solvers.newton import Fit
from jaxcpd.solvers.totals import MOST_NEWTON_PARAMETERS, Totals
from jaxcpd.stats.along_time import namespace

# Tuned on the GLMs of benchmarks/pelt_accuracy.py.
ROWS_PER_PARAMETER = 10  # in a block of the first split
PRIOR_ROWS = 4  # a new candidate's curvature is that of so many average rows


class SegdSweeper:
    """A `Sweeper` with approximate costs, for a penalty only."""

    def __init__(self, costs: LossCosts, segd: SeGD, advance: Advance) -> None:
        loss, columns, edges, boxes = costs.loss, costs.columns, costs.edges, costs.boxes
        self.loss, self.columns, self.advance = loss, columns, advance
        self.placement, lengths = costs.placement, np.diff(edges)
        blocks = block_counts(lengths, loss, segd)
        self.firsts = even_rows(edges, blocks)
        self.series = np.repeat(np.arange(len(lengths)), blocks)
        bounds = np.append(self.firsts, edges[-1])
        fits = costs.fit(np.append(edges[:-1], bounds[:-1]), np.append(edges[1:], bounds[1:]))
        whole = jax.tree.map(lambda x: x[self.series], fits)  # each block's series
        parts = jax.tree.map(lambda x: x[len(lengths) :], fits)
        self.segd = with_step(segd, loss)
        if lacks_curvature(self.segd, whole.totals):
            self.segd = replace(self.segd, fisher=True)
        if isinstance(self.segd.step, str):
            size = 32 * segd.candidates * loss.size**2
            work = f"SeGD on {loss.size:,} parameters"
            self.placement.memory.require(size, work, "Give SeGD an optax step")
        is_open = bool(np.isinf(boxes[:, 1:]).all())
        self.boxes, *self.priors = first_fits(
            loss,
            self.segd,
            whole,
            parts,
            lengths[self.series],
            boxes[self.series],
            is_open,
            self.placement.eps,
        )
        stretch_of_row = np.repeat(np.arange(len(self.firsts)), np.diff(bounds))
        self.stretch_of_row = self.placement.on_device(stretch_of_row, columns.shape[1])
        self.epochs = None
        if segd.epochs is not None:
            asked = map(segd.epochs, range(1, lengths.max() + 1))
            counts = [options.integer("epochs", count, 0) for count in asked]
            self.epochs = self.placement.on_device(np.array([0, *counts]), columns.shape[1] + 1)

    def __call__(self, objective: Objective, entries: Floats | None) -> Sweep:
        edges = objective.edges
        penalties = objective.beta, objective.weight
        per_series = edges[:-1], np.diff(edges), objective.min_size, *penalties
        fields: Any = *(field[self.series] for field in per_series), self.boxes, *self.priors
        rows = bucket(len(self.series), 16)
        pad = partial(self.placement.padded, rows=rows)
        stretches = jax.tree.map(pad, recursion.Stretches(*fields))
        data = self.columns, stretches, self.stretch_of_row, self.epochs
        if self.placement.accelerated:
            lengths = np.diff(edges)
            numbers = 16 * self.segd.candidates * self.loss.size**2
            capacity = self.placement.tile(bucket(len(lengths), 1), numbers)
            call = partial(self._swept, data, int(lengths.max()), 1 / -(-len(lengths) // capacity))
            outputs = self.placement.in_chunks(
                lambda _, firsts: call(firsts), [edges[:-1]], capacity
            )
            values, starts = (x[ragged_range(lengths)] for x in outputs)
        else:
            values, starts = self._swept(data, int(edges[-1]), 1, np.int32(0))
        ends = np.arange(1, edges[-1] + 1)
        # Where no candidate has a finite cost, the segment is the whole series so far.
        firsts = edges[objective.series_at(ends - 1)]
        return Sweep(ends, values, np.where(values < np.inf, starts, firsts))

    def _swept(self, data: tuple, rows: int, share: float, firsts: Any) -> list[Any]:
        """Take so many `rows` from one first row, or from each of several in lock step."""
        pool = recursion.empty_pool(self.loss, self.segd, data[0], data[1], firsts.shape)
        sweep = partial(recursion.sweep, self.loss, self.segd, firsts.ndim > 0, data)
        pieces: list[Any] = []
        for done in range(0, rows, recursion.ROWS_PER_CALL):
            pool, outputs = sweep(pool, firsts + done)
            jax.block_until_ready(pieces[-1:])  # the device has its next call while the host waits
            pieces.append(outputs)
            self.advance(share * recursion.ROWS_PER_CALL / rows)
        return [np.concatenate(x, axis=-1)[..., :rows] for x in zip(*pieces, strict=True)]


def block_counts(lengths: Ints, loss: Loss, segd: SeGD) -> Ints:
    return (lengths // (ROWS_PER_PARAMETER * loss.size)).clip(1, segd.segment_count)


def with_step(segd: SeGD, loss: Loss) -> SeGD:
    if segd.step is not None:
        return segd
    many = loss.size > MOST_NEWTON_PARAMETERS
    return replace(segd, step=_default_optimiser() if many else "implicit")


def lacks_curvature(segd: SeGD, totals: Totals) -> Any:
    """Whether the Hessian is flat for a parameter that matters, so that the gradients must do."""
    if segd.fisher or totals.curvature.size == 0:
        return False
    diagonals = namespace(totals.value).einsum("sii->si", totals.curvature)
    return ((diagonals <= 0) & (totals.squared_gradient > 0)).any()


def first_fits(
    loss: Loss,
    segd: SeGD,
    whole: Fit,
    parts: Fit,
    lengths: AnyArray,
    boxes: AnyArray,
    is_open: bool,
    eps: float,
) -> tuple[AnyArray, AnyArray | None, AnyArray | None]:
    """Return the box of each block's new candidates, and their curvature or else its inverse.

    Each block has its own fit in `parts`, and its series' fit, length and box. If `is_open`, no
    parameter is bounded.
    """
    xp, theta = namespace(boxes), parts.theta

    def inverse(matrices: AnyArray) -> AnyArray:
        """Directions of next to no curvature, as with collinear columns, are left out."""
        return xp.linalg.pinv(matrices, rtol=eps**0.7, hermitian=True)

    def starting_at(theta: AnyArray) -> AnyArray:
        return xp.concatenate([theta.clip(boxes[:, 1], boxes[:, 2])[:, None], boxes[:, 1:]], axis=1)

    if not isinstance(segd.step, str):
        return starting_at(theta), None, None
    block_curvature = _curvature(parts.totals, segd)
    prior = PRIOR_ROWS * _curvature(whole.totals, segd) / lengths[:, None, None]
    # A block's fit is pulled towards the whole series', where the block says little.
    theta = whole.theta + xp.einsum(
        "bij,bj->bi", inverse(block_curvature + prior) @ block_curvature, theta - whole.theta
    )
    prior += segd.epsilon * xp.eye(loss.size, dtype=prior.dtype)[None]
    if loss.has_rank_one() and segd.step == "implicit" and is_open:
        return starting_at(theta), None, inverse(prior)
    return starting_at(theta), prior, None


def _curvature(totals: Totals, segd: SeGD) -> AnyArray:
    if segd.fisher or totals.curvature.size == 0:
        squares = totals.squared_gradient
        return squares[:, None] * np.eye(squares.shape[1], dtype=squares.dtype)[None]
    return totals.curvature


@cache
def _default_optimiser() -> Any:
    import optax

    return optax.adagrad(0.1)
