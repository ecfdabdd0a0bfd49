"""A user's function as a `Loss`: checked, and started from its fit to the whole series."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Floats, Ints, ragged_range
from jaxcpd.costs.loss import LossCosts
from jaxcpd.costs.preconditioning import MOST_MIXED, losses_and_gradients, unit_axes
from jaxcpd.runtime.placement import Placement
from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.indexing import add_up

WELL_SCALED = 30.0  # the most by which the axes may stretch or shrink a parameter and be left out


@dataclass(frozen=True)
class UserLoss(Loss):
    function: Callable[..., Any]
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    columns: int
    response: tuple[bool, bool] | None  # whether y is a vector, and whether it holds integers
    weighted: bool  # whether the weight follows x and y in each row
    axes: int = 0  # how many numbers of theta0 and then A end each row, for theta = theta0 + A u
    reports_rows = is_unknown = True

    def value(self, eta: Array, row: Array) -> Array:
        if self.axes:
            row, origin, axes = row[: -self.axes], *jnp.split(row[-self.axes :], [self.size])
            is_diagonal = len(axes) == self.size
            shape = self.size, self.size, eta.shape[1]
            eta = origin + (
                axes * eta if is_diagonal else add_up(axes.reshape(shape) * eta[None], 1)
            )
        return jax.vmap(lambda *both: self.of_one(*both).reshape(()).astype(row.dtype), 1)(eta, row)

    def compiled(self, loop: Callable[[], Any]) -> Any:
        return loop()  # the function may use operations that cannot be in one native routine

    def of_one(self, theta: Array, row: Array) -> Array:
        if self.weighted:
            return row[-1] * replace(self, weighted=False).of_one(theta, row[:-1])
        theta = unflattened(self.structure, self.shapes, theta)
        if self.response is None:
            return jnp.asarray(self.function(theta, row))
        (is_vector, is_integer), y = self.response, row[self.columns :]
        y = y.astype(int) if is_integer else y
        x = row[: self.columns]
        return jnp.asarray(self.function(theta, x, y[0] if is_vector else y))


def unflattened(structure: Any, shapes: Sequence[tuple[int, ...]], theta: Any) -> Any:
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    pieces = zip([0, *ends], ends, shapes, strict=False)
    return structure.unflatten([theta[a:b].reshape(shape) for a, b, shape in pieces])


class Started(NamedTuple):
    """One series, in the coordinates u of theta = origin + axes @ u."""

    loss: UserLoss
    rows: Floats
    box: Floats
    origin: Floats
    axes: Floats | None
    converged: bool = True  # the fits to the whole series


def started(
    loss: UserLoss, each: Sequence[Floats], box: Floats, placement: Placement
) -> list[Started]:
    """Fit each series whole. Where its parameters are ill scaled, change their coordinates."""
    rows, edges = np.vstack(each), np.cumsum([0, *map(len, each)])
    _require_traceable(loss, rows.shape[1], np.dtype(placement.dtype).name)
    on_device = placement.on_device(rows)

    def terms(thetas: Floats) -> list[Floats]:
        by_row = placement.padded(thetas.repeat(np.diff(edges), axis=0), len(on_device))
        found = losses_and_gradients(loss, on_device, by_row)
        return [np.asarray(x, np.float64)[: len(rows)] for x in found]

    boxes = np.tile(box, (len(each), 1, 1))
    losses, gradients = terms(boxes[:, 0])
    _require_finite(losses, gradients, edges, placement)
    costs = LossCosts(loss, rows, edges, boxes, placement)
    fits = costs.final_fits(edges[:-1], edges[1:])[1]
    thetas = np.stack([fit.theta for fit in fits])
    gradients = terms(thetas)[1]
    spans = zip(thetas, pairwise(edges), strict=True)
    scaled = (_scaled(loss, rows[a:b], box, theta, gradients[a:b]) for theta, (a, b) in spans)
    return [series._replace(converged=not costs.unconverged) for series in scaled]


def _scaled(loss: UserLoss, rows: Floats, box: Floats, theta: Floats, gradients: Floats) -> Started:
    is_bounded = np.isfinite(box[1]) | np.isfinite(box[2])
    axes, box = unit_axes(gradients, is_bounded), np.vstack([theta, box[1:]])
    stretch = np.linalg.svdvals(axes) if loss.size <= MOST_MIXED else axes.diagonal()
    if abs(np.log(stretch)).max() < math.log(WELL_SCALED):
        return Started(loss, rows, box, 0 * theta, None)
    tail = np.append(theta, axes if loss.size <= MOST_MIXED else axes.diagonal())
    rows = np.hstack([rows, np.tile(tail, (len(rows), 1))])
    box = (box - theta) / np.where(is_bounded, axes.diagonal(), 1)
    return Started(replace(loss, axes=len(tail)), rows, box, theta, axes)


def _require_finite(losses: Floats, gradients: Floats, edges: Ints, placement: Placement) -> None:
    for what, values in ("is", losses), ("has a gradient of", gradients.sum(axis=1)):
        if not np.isfinite(values).all():
            placement.require_precision(np.inf)  # float32 may be the cause
            at = int(np.isfinite(values).argmin())
            raise ValueError(
                f"loss {what} {values[at]} at init, on row {ragged_range(np.diff(edges))[1][at]}. "
                "Choose an init where it is finite and smooth, and bound theta with lower= and "
                "upper= if it must stay there."
            )


@lru_cache(maxsize=256)
def _require_traceable(loss: UserLoss, width: int, dtype: Any) -> None:
    call = "loss(theta, x)" if loss.response is None else "loss(theta, x, y)"
    try:
        theta, row = np.zeros(loss.size, dtype), np.zeros(width, dtype)
        shape = jax.eval_shape(loss.of_one, theta, row).shape
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            "loss cannot be traced by JAX. Use jax.numpy in place of numpy and math, and "
            "jnp.where in place of if; or give a plain function to models.SegmentCost."
        ) from error
    except (TypeError, ValueError, IndexError, KeyError) as error:
        raise ValueError(
            f"{call} failed on a theta like init and a row x of shape ({loss.columns},): {error}"
        ) from error
    if math.prod(shape) != 1:
        raise ValueError(f"loss must return a scalar, but {call} has shape {shape}. Sum it.")
