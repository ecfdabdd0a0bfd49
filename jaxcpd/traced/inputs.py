"""The checks that can be made while tracing, and flags in place of the others."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcpd.costs.families import magnitude
from jaxcpd.inputs import options
from jaxcpd.methods.problems import checked_penalty, require_response
from jaxcpd.models.contract import Model, TracedProblem
from jaxcpd.runtime.placement import LARGEST_ROUNDING
from jaxcpd.stats.columns import as_columns, at_least_float32


def as_data(X: ArrayLike, y: ArrayLike | None = None) -> tuple[Array, Array | None]:
    X, y = at_least_float32(as_columns(X)), None if y is None else jnp.asarray(y)
    if len(X) < 2 or X.shape[1] == 0:
        raise ValueError(f"X needs at least two rows and a column; got shape {X.shape}.")
    if y is not None and (y.ndim not in (1, 2) or len(y) != len(X)):
        raise ValueError(f"y must have a row for each of the {len(X)} of X; got shape {y.shape}.")
    return X, y


def static_count(name: str, value: Any) -> int:
    if isinstance(value, jax.core.Tracer):
        raise ValueError(f"{name} sets a shape, so it must be static. Use static_argnames.")
    return options.integer(name, value, 0)


def split_penalty(penalty: Any, n_changes: int | None = None) -> tuple[str | None, Any]:
    """Return the penalty's name, which is static, or else its value, which may be traced."""
    if not isinstance(penalty, jax.Array) or penalty.ndim or n_changes is not None:
        penalty = checked_penalty(penalty, n_changes)
    return (penalty, 0.0) if isinstance(penalty, str) else (None, penalty)


def made_finite(values: Array) -> tuple[Array, Array]:
    """Return zeros for what is not finite, which could keep a loop going; and whether any was."""
    is_finite = jnp.isfinite(values)
    return jnp.where(is_finite, values, 0), ~is_finite.all()


def loses_precision(size: Any, dtype: Any) -> Array:
    """Whether a small difference of sums of this size is too coarse to decide on a change."""
    return ~jnp.asarray(size * float(jnp.finfo(dtype).eps) <= LARGEST_ROUNDING)


def prepared(model: Model, X: Array, y: Array | None, min_size: int | None) -> TracedProblem:
    require_response([(X, y)], model)
    X, invalid = made_finite(X)
    if y is not None:
        y, invalid_y = made_finite(y)
        invalid |= invalid_y
    problem = model.prepare_traced(X, y)
    rows, overflowed = made_finite(problem.rows.astype(X.dtype))
    size = magnitude(problem.family, jax.lax.stop_gradient(rows))
    return problem._replace(
        rows=rows,
        min_size=min(min_size or problem.min_size, len(rows)),
        is_invalid=invalid | problem.is_invalid,
        is_degenerate=problem.is_degenerate | overflowed | loses_precision(size, X.dtype),
    )
