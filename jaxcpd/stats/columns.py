"""The input of the public statistics."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def as_columns(X: ArrayLike) -> Float[Array, "n p"]:
    """Return floating-point columns; a vector is one column."""
    X = jnp.asarray(X)
    if X.ndim not in (1, 2):
        raise ValueError(
            f"X must have 1 or 2 dimensions, with time along the rows; got shape {X.shape}. "
            "Use jax.vmap for a stack of series."
        )
    X = X if jnp.issubdtype(X.dtype, jnp.floating) else X.astype(float)
    return X[:, None] if X.ndim == 1 else X
