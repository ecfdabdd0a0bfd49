"""A user's own loss of one observation, differentiated automatically."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import groupby
from numbers import Real
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Fits, Floats, Ints
from jaxcpd.costs.user_loss import Started, UserLoss, hashable, started, traceable
from jaxcpd.inference.assumptions import warn
from jaxcpd.inference.columns import every_column
from jaxcpd.inputs import options
from jaxcpd.inputs.trees import unflattened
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
from jaxcpd.solvers.totals import MOST_NEWTON_PARAMETERS

if TYPE_CHECKING:
    import optax

IN_FLOAT32 = "The loss works only in float32, so it was computed in that."


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Model):
    """A segment's cost is the least sum of `loss` over its rows.

    Attributes:
        loss: `loss(theta, x, y)`, or `loss(theta, x)` when there is no y, for one row x: a
            vector, any other array, or a dict of arrays. It is written in `jax.numpy` and returns
            one number, on the scale of a negative log-likelihood if a named penalty is to fit.
        init: A first theta: an array, or any pytree of arrays. The whole series is fitted from it,
            and the segments from that fit.
        lower, upper: Bounds on theta: a number, or a pytree like `init`.
        fit: For `detect`: False tests `init` as it is, as for a model that is already trained.
        optimizer: For `detect`: an optax optimiser, which takes all rows at each step. By default
            L-BFGS.
        steps: For `detect`: the most steps of a fit. By default 300.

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
    fit: bool = True
    optimizer: "optax.GradientTransformation | None" = None
    steps: int | None = None
    needs_y, takes_weights, reads_nested = None, True, True
    subject = Subject.LOSS

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise ValueError(f"loss must be a function of (theta, x, y); got {self.loss!r:.60}.")
        if isinstance(self.init, list) and all(map(_is_number, self.init)):
            vars(self).update(init=(jnp if _is_traced(self.init) else np).array(self.init))
        vars(self).update(
            fit=options.flag("fit", self.fit),
            steps=options.optional_integer("steps", self.steps, 1),
        )
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise ValueError(
                "optimizer must be an optax optimiser, such as optax.adam(0.01); got "
                f"{self.optimizer!r:.60}."
            )
        if not self.fit and (self.optimizer is not None or self.steps is not None):
            raise ValueError("With fit=False nothing is fitted. Leave optimizer and steps out.")
        self.box()

    def __repr__(self) -> str:
        return f"Custom({getattr(self.loss, '__name__', type(self.loss).__name__)})"

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(math.prod(np.shape(leaf)) for leaf in jax.tree.leaves(self.init))

    @property
    def sets_its_fit(self) -> bool:
        """Whether it has one of the options that only `detect` obeys."""
        return not self.fit or self.optimizer is not None or self.steps is not None

    def prepare(self, series: Series, placement: Placement) -> Problem:
        return self.prepare_all([series], placement)[0]

    def prepare_all(self, batch: Sequence[Series], placement: Placement) -> list[Problem]:
        self._require_free_fit()
        if self.size > MOST_NEWTON_PARAMETERS:
            warn(
                f"A loss of {self.size:,} parameters is slow to fit on every candidate segment, "
                "and its changes must be large to be found. jaxcpd.detect tests it from one fit."
            )
        box = self.box()
        problems: list[Problem] = []
        for (loss, _), alike in groupby(batch, self.loss_on):
            each = started(loss, list(map(_rows, alike)), box, placement)
            problems += map(_problem, each)
        return problems

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        self._require_free_fit()
        rows = X if y is None else jnp.column_stack([X, y.astype(X.dtype)])
        # The loss may close over traced values, which no cache must keep.
        loss = traceable.__wrapped__(
            self._row_loss(X, y, False), rows.shape[1], X.dtype.name, False
        )
        box = jax.lax.stop_gradient(jnp.asarray(self.box(), X.dtype))
        return TracedProblem(loss, rows, loss.size, _min_size(loss.size), box=box)

    def within(self, lower: Any, upper: Any) -> "Custom":
        """Return the model with further bounds."""
        _, low, high = self.box()
        xp = jnp if _is_traced((low, lower, upper)) else np
        low = xp.maximum(low, self._flat(lower, -math.inf))
        high = xp.minimum(high, self._flat(upper, math.inf))
        if xp is np and (low > high).any():
            raise ValueError("SeGD's lower is above upper for some parameter. Correct the bounds.")
        leaves, structure = jax.tree.flatten(self.init)
        like_init = partial(unflattened, structure, tuple(map(np.shape, leaves)))
        return replace(self, lower=like_init(low), upper=like_init(high))

    def loss_on(self, series: Series) -> tuple[UserLoss, int]:
        """Return the loss of a flat row of this series, and the width of y."""
        X, y = series
        response = None if y is None else y.values[:, 0] if y.is_vector else y.values
        loss = self._row_loss(X.values, response, X.weights is not None)
        layouts = X.layout, None if y is None else y.layout
        return replace(loss, layouts=layouts), 0 if y is None else y.shape[1]

    def box(self) -> AnyArray:
        """Return the flat first theta, lower bounds and upper bounds. Tracers go unchecked."""
        try:
            theta = self._flat(self.init, math.nan)
        except (TypeError, ValueError):
            theta = np.empty(0)
        if len(theta) == 0 or not (_is_traced(theta) or np.isfinite(theta).all()):
            raise ValueError(
                f"init must hold finite numbers, as jnp.zeros(5) does; got {self.init!r:.60}."
            )
        lower = self._flat(self.lower, -math.inf)
        upper = self._flat(self.upper, math.inf)
        if not _is_traced((lower, upper)) and (lower > upper).any():
            raise ValueError("lower is above upper for some parameter. Swap or correct the bounds.")
        xp = jnp if _is_traced((theta, lower, upper)) else np
        return xp.stack([xp.clip(theta, lower, upper), lower, upper])

    def _require_free_fit(self) -> None:
        if self.sets_its_fit:
            raise ValueError(
                "Custom's fit, optimizer and steps are for jaxcpd.detect. Use that, or leave them "
                "out; pelt takes an optimiser as solver=SeGD(step=...)."
            )

    def _row_loss(self, X: Any, y: Any, is_weighted: bool) -> UserLoss:
        """Only the shapes and types of X and y matter."""
        leaves, structure = jax.tree.flatten(self.init)
        response = None if y is None else (y.ndim == 1, y.dtype.kind in "iu")
        shapes = tuple(map(np.shape, leaves))
        function = hashable(self.loss)
        return UserLoss(self.size, function, structure, shapes, X.shape[1], response, is_weighted)

    def _flat(self, tree: Any, default: float) -> AnyArray:
        structure: Any
        leaves, structure = jax.tree.flatten(self.init)
        try:
            alike = tree is None or _is_number(tree)
            parts = [tree] * len(leaves) if alike else structure.flatten_up_to(tree)
        except ValueError:
            raise ValueError(
                f"A bound must be a number or be like init; got {tree!r:.60}."
            ) from None

        def flat(part: Any, like: Any) -> AnyArray:
            if _is_traced(part):
                return jnp.broadcast_to(part, np.shape(like)).ravel()
            return options.bounds(part, np.shape(like), default)

        return (jnp if _is_traced(parts) else np).concatenate(list(map(flat, parts, leaves)))


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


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
