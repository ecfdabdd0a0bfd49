"""A user's function as a `Loss`: checked, and started from its fit to the whole series."""

import math
import pickle
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Floats
from jaxcpd.costs.loss import LossCosts
from jaxcpd.costs.preconditioning import MOST_MIXED, losses_and_gradients, unit_axes
from jaxcpd.inputs.trees import Layout, unflattened
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.tracing import Recording
from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.indexing import add_up, varying_like

WELL_SCALED = 30.0  # the most by which the axes may stretch or shrink a parameter and be left out


@dataclass(frozen=True)
class UserLoss(Loss):
    function: Callable[..., Any]
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    columns: int
    response: tuple[bool, bool] | None  # whether y is a vector, and whether it holds integers
    weighted: bool  # whether the weight follows x and y in each row
    layouts: tuple[Layout | None, Layout | None] = None, None  # of x and y, unless they are flat
    axes: int = 0  # how many numbers of theta0 and then A end each row, for theta = theta0 + A u
    is_single: bool = False  # whether the function works only in float32
    has_integer_rows: bool = False  # whether it works only if x holds integers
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
        if self.is_single:
            theta, row = theta.astype(jnp.float32), row.astype(jnp.float32)
            with jax.enable_x64(False):
                recording = Recording.of(replace(self, is_single=False).of_one, theta, row)
            return recording(theta, row)
        theta, x = unflattened(self.structure, self.shapes, theta), row[: self.columns]
        x_layout, y_layout = self.layouts
        x = x.astype(int) if self.has_integer_rows else x
        x = x if x_layout is None else x_layout.restored(x)
        if self.response is None:
            return jnp.asarray(self.function(theta, x))
        (is_vector, is_integer), y = self.response, row[self.columns :]
        if y_layout is not None:
            return jnp.asarray(self.function(theta, x, y_layout.restored(y)))
        y = y.astype(int) if is_integer else y
        return jnp.asarray(self.function(theta, x, y[0] if is_vector else y))


@dataclass(frozen=True)
class _Snapshot:
    """A copy of a callable object, which compiled code knows by the state that it had."""

    function: Callable[..., Any] = field(compare=False)
    state: Hashable

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def hashable(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        hash(function)
    except TypeError:  # as for a dataclass, or any object that holds arrays and compares by them
        try:
            state: Any = type(function), pickle.dumps(vars(function))
        except (AttributeError, TypeError, pickle.PicklingError):
            state = object()
        return _Snapshot(copy(function), state)
    return function


def held(loss: UserLoss, rows: Array) -> UserLoss:
    """Return the loss with no gradient for what it closes over, which a search cannot carry."""
    recording = Recording.of(loss.of_one, jnp.zeros_like(rows, shape=loss.size), rows[0])
    recording = recording.with_constants(jax.lax.stop_gradient(recording.constants))

    def function(theta: Array, row: Array) -> Array:
        return recording(*varying_like(rows, (theta, row)))

    flat = jax.tree.structure(0), ((loss.size,),)
    return UserLoss(loss.size, function, *flat, rows.shape[1], None, False)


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
    is_whole = bool((rows[:, : loss.columns] % 1 == 0).all())
    loss = traceable(loss, rows.shape[1], np.dtype(placement.dtype).name, is_whole)
    on_device = placement.on_device(rows)

    def terms(thetas: Floats) -> list[Floats]:
        by_row = placement.padded(thetas.repeat(np.diff(edges), axis=0), len(on_device))
        derivatives = losses_and_gradients(loss, on_device, by_row)
        return [np.asarray(x, np.float64)[: len(rows)] for x in derivatives]

    boxes = np.tile(box, (len(each), 1, 1))
    losses, gradients = terms(boxes[:, 0])
    totals = gradients.sum(axis=1)
    if not np.isfinite(losses + totals).all():
        placement.require_precision(np.inf)  # float32 may be the cause
        for of_series, (a, b) in zip(each, pairwise(edges), strict=True):
            require_finite(losses[a:b], totals[a:b], of_series.__getitem__)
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


def require_finite(losses: Floats, gradients: Floats, row_of: Callable[[int], Floats]) -> None:
    """Check each row's loss at init, and the sum of its gradient. A few bad rows are the data's."""
    for what, values in ("is", losses), ("has a gradient of", gradients):
        bad = np.flatnonzero(~np.isfinite(values))
        if 2 * len(bad) > len(values):
            raise ValueError(
                f"loss {what} {values[bad[0]]} at init, on row {bad[0]}. Choose an init where it "
                "is finite and smooth, and bound theta with lower= and upper= if it must stay "
                "there."
            )
        if len(bad):
            shown = np.array2string(row_of(bad[0]), precision=4, threshold=8, separator=", ")
            raise ValueError(
                f"loss {what} {values[bad[0]]} on row {bad[0]} of the data, which holds {shown}. "
                f"It is finite on {len(values) - len(bad):,} of the {len(values):,} rows. Correct "
                "or drop the others, or extend the loss to them."
            )


@lru_cache(maxsize=256)
def traceable(loss: UserLoss, width: int, dtype: str, is_whole: bool) -> UserLoss:
    """Return the loss in the first types that it accepts. If `is_whole`, x may be integers."""
    errors = []
    for is_single, has_integer_rows in product([False, True], [False, is_whole]):
        typed = replace(loss, is_single=is_single, has_integer_rows=has_integer_rows)
        try:
            _require_traceable(typed, width, dtype)
        except ValueError as error:
            errors.append(error)
        else:
            return typed
    raise errors[0]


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
        layout, x = loss.layouts[0], np.zeros(loss.columns)
        shapes = jax.tree.map(np.shape, x if layout is None else layout.restored(x))
        raise ValueError(
            f"{call} failed on a theta like init and a row x of shape {shapes}: {error}"
        ) from error
    if math.prod(shape) != 1:
        raise ValueError(f"loss must return a scalar, but {call} has shape {shape}. Sum it.")
