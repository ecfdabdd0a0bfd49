"""A user's own loss of one observation, differentiated automatically."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import groupby
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Fits, Floats, Ints
from jaxcpd.costs.user_loss import Started, UserLoss, hashable, started, traceable, unflattened
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.models.contract import (
    Description,
    Model,
    Placement,
    Problem,
    Remarks,
    Series,
    TracedProblem,
)
from jaxcpd.result.frozen import StackedTrees
from jaxcpd.result.subjects import Subject

IN_FLOAT32 = "The loss works only in float32, so it was computed in that."


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Model):
    """A segment's cost is the least sum of `loss` over its rows.

    Attributes:
        loss: `loss(theta, x, y)`, or `loss(theta, x)` when there is no y, for one row x. It is
            written in `jax.numpy` and returns one number, on the scale of a negative
            log-likelihood if a named penalty is to fit.
        init: A first theta: an array, or any pytree of arrays. The whole series is fitted from it,
            and the segments from that fit.
        lower, upper: Bounds on theta: a number, or a pytree like `init`.

    Each segment's `params["theta"]` is like `init`. The residuals are the rows' losses.

    >>> import jaxcpd as cpd
    >>> def loss(theta, x):
    ...     return ((x - theta) ** 2).sum() / 2
    >>> cpd.pelt([0] * 30 + [3] * 30, model=Custom(loss, init=0.0)).change_points
    array([30])
    """

    loss: Callable[..., Any]
    init: Any
    _: KW_ONLY
    lower: Any = None
    upper: Any = None
    needs_y, takes_weights = None, True
    subject = Subject.LOSS

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise ValueError(f"loss must be a function of (theta, x, y); got {self.loss!r:.60}.")
        if isinstance(self.init, list) and all(map(_is_number, self.init)):
            vars(self).update(init=np.array(self.init))
        self._box()

    def __repr__(self) -> str:
        return f"Custom({getattr(self.loss, '__name__', type(self.loss).__name__)})"

    def prepare(self, series: Series, placement: Placement) -> Problem:
        return self.prepare_all([series], placement)[0]

    def prepare_all(self, batch: Sequence[Series], placement: Placement) -> list[Problem]:
        box = self._box()
        problems: list[Problem] = []
        for (loss, _), alike in groupby(batch, self._loss):
            each = started(loss, list(map(_rows, alike)), box, placement)
            problems += map(_problem, each)
        return problems

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        rows = X if y is None else jnp.column_stack([X, y.astype(X.dtype)])
        # The loss may close over traced values, which no cache must keep.
        loss = traceable.__wrapped__(
            self._row_loss(X, y, False), rows.shape[1], X.dtype.name, False
        )
        box = jnp.asarray(self._box(), X.dtype)
        return TracedProblem(loss, rows, loss.size, _min_size(loss.size), box=box)

    def within(self, lower: Any, upper: Any) -> "Custom":
        """Return the model with further bounds."""
        _, low, high = self._box()
        low = np.maximum(low, self._flat(lower, -math.inf))
        high = np.minimum(high, self._flat(upper, math.inf))
        if (low > high).any():
            raise ValueError("SeGD's lower is above upper for some parameter. Correct the bounds.")
        leaves, structure = jax.tree.flatten(self.init)
        like_init = partial(unflattened, structure, tuple(map(np.shape, leaves)))
        return replace(self, lower=like_init(low), upper=like_init(high))

    def _loss(self, series: Series) -> tuple[UserLoss, int]:
        """Return the loss, and the width of y."""
        X, y = series
        if y is None:
            return self._row_loss(X.values, None, X.weights is not None), 0
        response = y.values[:, 0] if y.is_vector else y.values
        return self._row_loss(X.values, response, X.weights is not None), y.shape[1]

    def _row_loss(self, X: Any, y: Any, is_weighted: bool) -> UserLoss:
        """Only the shapes and types of X and y matter."""
        leaves, structure = jax.tree.flatten(self.init)
        response = None if y is None else (y.ndim == 1, y.dtype.kind in "iu")
        shapes = tuple(map(np.shape, leaves))
        size = sum(map(math.prod, shapes))
        function = hashable(self.loss)
        return UserLoss(size, function, structure, shapes, X.shape[1], response, is_weighted)

    def _box(self) -> Floats:
        try:
            theta = self._flat(self.init, math.nan)
        except (TypeError, ValueError):
            theta = np.empty(0)
        if len(theta) == 0 or not np.isfinite(theta).all():
            raise ValueError(
                f"init must hold finite numbers, as jnp.zeros(5) does; got {self.init!r:.60}."
            )
        lower = self._flat(self.lower, -math.inf)
        upper = self._flat(self.upper, math.inf)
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


def _min_size(parameters: int) -> int:
    return min(4 * parameters + 6, parameters + 50)


def _is_number(item: Any) -> bool:
    return isinstance(item, Real) or getattr(item, "ndim", None) == 0


def _rows(series: Series) -> Floats:
    X, y = series
    parts = X.values, None if y is None else y.values, X.weights
    return np.column_stack([part for part in parts if part is not None]).astype(np.float64)


def _problem(series: Started) -> Problem:
    loss, rows, box, origin, axes, converged = series
    message = "A fit to a whole series, from which the others start, did not converge."

    def describe(bounds: Ints, fits: Fits) -> Description:
        thetas = (fit.theta if axes is None else origin + axes @ fit.theta for fit in fits)
        params = StackedTrees(
            "theta", [unflattened(loss.structure, loss.shapes, x) for x in thetas]
        )
        losses = np.concatenate([fit.losses for fit in fits])
        return Description(params, every_column(len(params), loss.columns), losses[:, None])

    return Problem(
        family=loss,
        rows=rows,
        dimension=loss.size,
        min_size=_min_size(loss.size),
        describe=describe,
        box=box,
        remarks=Remarks(
            approximations=(message,) * (not converged) + (IN_FLOAT32,) * loss.is_single
        ),
    )
