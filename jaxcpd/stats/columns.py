"""The input of the public statistics."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcpd.inputs.integers import less_origin


def as_columns(X: ArrayLike) -> Float[Array, "n p"]:
    """Return floating-point columns; a vector is one column."""
    import chex  # slow to import

    X = jnp.asarray(X)
    advice = "X has time along its rows. Use jax.vmap for a stack of series."
    chex.assert_rank(X, {1, 2}, custom_message=advice, exception_type=ValueError)
    X = X if jnp.issubdtype(X.dtype, jnp.floating) else X.astype(float)
    return X[:, None] if X.ndim == 1 else X


def as_shifted_columns(X: ArrayLike) -> Float[Array, "n p"]:
    """For a statistic that no offset changes: integers are centred before they are cast."""
    X = jnp.asarray(X)
    is_whole = X.dtype.kind in "iu" and X.ndim > 0
    return as_columns(less_origin(X, X[:1], jnp.float32) if is_whole else X)


def at_least_float32(X: Array) -> Array:
    """Widen a 16-bit array, in which a thousand rows can be neither counted nor added up."""
    return X.astype(jnp.promote_types(X.dtype, jnp.float32))
