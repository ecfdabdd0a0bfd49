"""A user's own loss of one observation, differentiated automatically."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Fits, Floats, Ints, ragged_range
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.models.contract import Description, Model, Placement, Problem, Series
from jaxcpd.runtime.kernels import kernel
from jaxcpd.solvers.loss import Loss, spread


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Model):
    """A segment's cost is the least sum of `loss` over its rows.

    Attributes:
        loss: `loss(theta, x, y)`, or `loss(theta, x)` when there is no y, for one row x. It is
            written in `jax.numpy` and returns one number, on the scale of a negative
            log-likelihood if a named penalty is to fit.
        init: A first theta: an array, or any pytree of arrays.
        lower, upper: Bounds on theta: a number, or a pytree like `init`.

    Each segment's `params["theta"]` is like `init`. The residuals are the rows' losses.

    >>> import jaxcpd as cpd
    >>> def loss(theta, x):
    ...     return jnp.sum((x - theta) ** 2) / 2
    >>> cpd.pelt([0] * 30 + [3] * 30, model=Custom(loss, init=0.0)).change_points
    array([30])
    """

    loss: Callable[..., Any]
    init: Any
    _: KW_ONLY
    lower: Any = None
    upper: Any = None
    needs_y = None

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise ValueError(f"loss must be a function of (theta, x, y); got {self.loss!r:.60}.")
        if isinstance(self.init, list) and all(np.ndim(item) == 0 for item in self.init):
            vars(self).update(init=np.array(self.init))
        self._box()

    def __repr__(self) -> str:
        return f"Custom({getattr(self.loss, '__name__', type(self.loss).__name__)})"

    def prepare(self, series: Series, placement: Placement) -> Problem:
        (X, y), (leaves, structure) = series, jax.tree.flatten(self.init)
        box, shapes = self._box(), tuple(map(np.shape, leaves))
        response = None if y is None else (y.is_vector, y.values.dtype.kind in "iu")
        loss = UserLoss(box.shape[1], self.loss, structure, shapes, X.shape[1], response)
        rows = np.hstack([X.values, *([] if y is None else [y.values])], dtype=np.float64)
        _require_traceable(loss, rows.shape[1], np.dtype(placement.dtype).name)

        def describe(bounds: Ints, fits: Fits) -> Description:
            params = [{"theta": loss.unflattened(fit.theta)} for fit in fits]
            losses = np.concatenate([fit.losses for fit in fits])
            return Description(params, every_column(len(params), X.shape[1]), losses[:, None])

        return Problem(
            family=loss,
            rows=rows,
            dimension=loss.size,
            min_size=min(4 * loss.size + 6, loss.size + 50),
            describe=describe,
            box=box,
        )

    def prepare_all(self, batch: Sequence[Series], placement: Placement) -> list[Problem]:
        problems = super().prepare_all(batch, placement)
        for _, alike in groupby(problems, lambda problem: (problem.family, problem.rows.shape[1])):
            _require_finite_at_init(list(alike), placement)
        return problems

    def bound_on_theta(self, series: Series, bound: Any, default: float) -> Floats:
        return self._flat(bound, default)

    def _box(self) -> Floats:
        try:
            theta = self._flat(self.init, math.nan)
        except (TypeError, ValueError):
            theta = np.empty(0)
        if len(theta) == 0 or not np.isfinite(theta).all():
            raise ValueError(
                f"init must hold finite numbers, as jnp.zeros(5) does; got {self.init!r:.60}."
            )
        lower, upper = self._flat(self.lower, -math.inf), self._flat(self.upper, math.inf)
        if (lower > upper).any():
            raise ValueError("lower is above upper for some parameter. Swap or correct the bounds.")
        return np.stack([theta.clip(lower, upper), lower, upper])

    def _flat(self, tree: Any, default: float) -> Floats:
        structure: Any
        leaves, structure = jax.tree.flatten(self.init)
        try:
            alike = tree is None or isinstance(tree, int | float)
            parts = [tree] * len(leaves) if alike else structure.flatten_up_to(tree)
        except ValueError:
            raise ValueError(
                f"A bound must be a number or be like init; got {tree!r:.60}."
            ) from None
        pairs = zip(parts, leaves, strict=True)
        return np.concatenate([options.bounds(x, np.shape(like), default) for x, like in pairs])


@dataclass(frozen=True)
class UserLoss(Loss):
    function: Callable[..., Any]
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    columns: int
    response: tuple[bool, bool] | None  # whether y is a vector, and whether it holds integers
    reports_rows = True

    def value(self, eta: Array, row: Array) -> Array:
        return jax.vmap(lambda *both: self.of_one(*both).reshape(()).astype(row.dtype), 1)(eta, row)

    def compiled(self, loop: Callable[[], Any]) -> Any:
        return loop()  # the function may use operations that cannot be in one native routine

    def of_one(self, theta: Array, row: Array) -> Array:
        if self.response is None:
            return jnp.asarray(self.function(self.unflattened(theta), row))
        (is_vector, is_integer), y = self.response, row[self.columns :]
        y = y.astype(int) if is_integer else y
        x = row[: self.columns]
        return jnp.asarray(self.function(self.unflattened(theta), x, y[0] if is_vector else y))

    def unflattened(self, theta: Any) -> Any:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()
        pieces = zip([0, *ends], ends, self.shapes, strict=False)
        return self.structure.unflatten([theta[a:b].reshape(shape) for a, b, shape in pieces])


def _require_finite_at_init(problems: list[Problem], placement: Placement) -> None:
    first, rows = problems[0], np.vstack([problem.rows for problem in problems])
    assert first.box is not None
    theta = first.box[0].astype(placement.dtype)
    found = _with_gradients(first.family, placement.on_device(rows), theta)
    for what, padded in zip(("is", "has a gradient of"), found, strict=True):
        if not np.isfinite(values := np.asarray(padded)[: len(rows)]).all():
            placement.require_precision(np.inf)  # float32 may be the cause
            at = int(np.isfinite(values).argmin())
            row = ragged_range(np.array([len(problem.rows) for problem in problems]))[1][at]
            raise ValueError(
                f"loss {what} {values[at]} at init, on row {row}. Choose an init where it is "
                "finite and smooth, and bound theta with lower= and upper= if it must stay there."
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


@kernel("loss")
def _with_gradients(loss: UserLoss, rows: Array, theta: Array) -> tuple[Array, Array]:
    """Return each row's loss, and the sum of its gradient."""
    thetas = spread(theta, len(rows))
    return loss.value(thetas, rows.T), loss.score(thetas, rows.T).sum(axis=0)
