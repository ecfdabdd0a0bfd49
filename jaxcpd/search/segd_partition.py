"""Drive sequential gradient descent over series with a loss."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.runtime import backend, memory
from jaxcpd.runtime.buckets import bucket, on_device, padded
from jaxcpd.runtime.progress import Advance
from jaxcpd.search.objective import Objective, Sweep
from jaxcpd.search.polish import even_rows
from jaxcpd.solvers import newton, segd
from jaxcpd.solvers.loss import Loss
from jaxcpd.solvers.segd_options import SeGD

ROWS_PER_PARAMETER = 10  # in a block of the first split
PRIOR_ROWS = 4  # a new candidate's curvature is that of so many average rows


class SegdSweeper:
    """A `Sweeper` with approximate costs, for a penalty only."""

    def __init__(
        self,
        loss: Loss,
        how: SeGD,
        columns: Any,
        edges: Ints,
        fit: Callable[[Ints, Ints], newton.Fit],
        boxes: Floats,
        advance: Advance,
    ) -> None:
        self.loss, self.columns, self.advance = loss, columns, advance
        lengths = np.diff(edges)
        blocks = (lengths // (ROWS_PER_PARAMETER * loss.size)).clip(1, how.segment_count)
        self.firsts = even_rows(edges, blocks)
        self.series = np.repeat(np.arange(len(lengths)), blocks)
        bounds = np.append(self.firsts, edges[-1])
        whole, parts = fit(edges[:-1], edges[1:]), fit(bounds[:-1], bounds[1:])
        self.how = _completed(how, loss, whole.totals)
        self.boxes = boxes[self.series]
        self.boxes[:, 0] = parts.theta
        self.priors: tuple[Floats | None, Floats | None] = None, None  # a curvature, or its inverse
        if isinstance(self.how.step, str):
            size = 32 * how.candidates * loss.size**2
            memory.require(size, f"SeGD on {loss.size:,} parameters", "Give SeGD an optax step")
            curvature, own = (_curvature(x.totals, self.how) for x in (whole, parts))
            prior = PRIOR_ROWS * curvature / lengths[:, None, None]
            # A block's fit is pulled towards the whole series', where the block says little.
            centre, pull = whole.theta[self.series], _inverse(own + prior[self.series]) @ own
            theta = centre + np.einsum("bij,bj->bi", pull, parts.theta - centre)
            self.boxes[:, 0] = theta.clip(self.boxes[:, 1], self.boxes[:, 2])
            prior += how.epsilon * np.eye(loss.size)
            if loss.has_rank_one() and self.how.step == "implicit" and np.isinf(boxes[:, 1:]).all():
                self.priors = None, _inverse(prior)[self.series]
            else:
                self.priors = prior[self.series], None
        stretch_of_row = np.repeat(np.arange(len(self.firsts)), np.diff(bounds))
        self.stretch_of_row = on_device(stretch_of_row, columns.shape[1])
        self.epochs = None
        if how.epochs is not None:
            counts = [
                options.integer("epochs", how.epochs(m), 0) for m in range(1, lengths.max() + 1)
            ]
            self.epochs = on_device(np.array([0, *counts]), columns.shape[1] + 1)

    def __call__(self, objective: Objective, entries: Floats | None) -> Sweep:
        edges = objective.edges
        per_series = (
            edges[:-1],
            np.diff(edges),
            objective.min_size,
            objective.beta,
            objective.weight,
        )
        fields: Any = *(field[self.series] for field in per_series), self.boxes, *self.priors
        rows = bucket(len(self.series), 16)
        stretches = jax.tree.map(lambda x: padded(x, rows), segd.Stretches(*fields))
        pool = segd.empty_pool(self.loss, self.how, self.columns, stretches)
        pieces: list[Any] = []
        data = self.columns, stretches, self.stretch_of_row, self.epochs
        for first in range(0, edges[-1], segd.ROWS_PER_CALL):
            pool, found = segd.sweep(self.loss, self.how, *data, pool, np.int32(first))
            jax.block_until_ready(pieces[-1:])  # the device has its next call while the host waits
            pieces.append(found)
            self.advance(segd.ROWS_PER_CALL / edges[-1])
        values, starts = (np.concatenate(x)[: edges[-1]] for x in zip(*pieces, strict=True))
        ends = np.arange(1, edges[-1] + 1)
        # Where no candidate has a finite cost, the segment is the whole series so far.
        return Sweep(
            ends, values, np.where(values < np.inf, starts, edges[objective.series_at(ends - 1)])
        )


def _completed(how: SeGD, loss: Loss, totals: newton.Totals) -> SeGD:
    """Make the choices that were left open."""
    many = loss.size > newton.MOST_NEWTON_PARAMETERS
    if how.step is None:
        how = replace(how, step=_default_optimiser() if many else "implicit")
    if many or how.fisher:
        return how
    flat = (np.einsum("sii->si", totals.curvature) <= 0) & (totals.squared_gradient > 0)
    return replace(how, fisher=True) if flat.any() else how


def _inverse(matrices: Floats) -> Floats:
    """Directions of next to no curvature, as with collinear columns, are left out."""
    return np.linalg.pinv(matrices, backend.current().eps ** 0.7, hermitian=True)


def _curvature(totals: newton.Totals, how: SeGD) -> Floats:
    if how.fisher or totals.curvature.size == 0:
        return np.asarray(totals.squared_gradient)[:, None] * np.eye(totals.gradient.shape[1])
    return np.asarray(totals.curvature)


@cache
def _default_optimiser() -> Any:
    import optax

    return optax.adagrad(0.1)
