"""All that is asked of the user's loss, on one tile of rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxcpd.costs.user_loss import UserLoss
from jaxcpd.inputs.trees import unflattened
from jaxcpd.runtime.kernels import kernel

Theta = Float[Array, " d"]
Tile = Float[Array, "rows width"]


def _of_row(loss: UserLoss) -> Callable[[Array, Array], Array]:
    return lambda theta, row: loss.of_one(theta, row).reshape(()).astype(theta.dtype)


def row_losses(loss: UserLoss, theta: Theta, tile: Tile) -> Float[Array, " rows"]:
    return jax.vmap(_of_row(loss), (None, 0))(theta, tile)


@kernel("loss", reorder_sums=True)
def weighted_gradient(
    loss: UserLoss, theta: Theta, tile: Tile, weights: Array
) -> tuple[Array, Array]:
    """Return each row's loss, and the gradient of their weighted sum."""
    losses, pull_back = jax.vjp(lambda theta: row_losses(loss, theta, tile), theta)
    return losses, pull_back(weights)[0]


@kernel("loss")
def row_gradients(loss: UserLoss, theta: Theta, tile: Tile) -> Float[Array, "rows d"]:
    return jax.vmap(jax.grad(_of_row(loss)), (None, 0))(theta, tile)


def _as_tree(loss: UserLoss, vector: Theta) -> Any:
    return unflattened(loss.structure, loss.shapes, vector)


@kernel("loss", "optimiser")
def optimiser_state(loss: UserLoss, optimiser: Any, theta: Theta) -> Any:
    return optimiser.init(_as_tree(loss, theta))


@kernel("loss", "optimiser")
def optimiser_step(
    loss: UserLoss,
    optimiser: Any,
    state: Any,
    theta: Theta,
    value: Array,
    gradient: Theta,
    tiles: list[Tile] | None,
    weights: Array,
) -> tuple[Theta, Any]:
    """Take a step of an optax optimiser, on the user's pytree. Only a line search reads `tiles`."""
    import optax

    def objective(tree: Any) -> Array:
        if tiles is None:
            raise MemoryError(
                "An optimiser with a line search needs all the rows in memory at once. Use one "
                "without, such as optax.adam, or leave optimizer out."
            )
        of_tile = jax.checkpoint(partial(row_losses, loss, ravel_pytree(tree)[0]))
        return (weights * jax.lax.map(of_tile, jnp.stack(tiles))).sum()

    params, grad = _as_tree(loss, theta), _as_tree(loss, gradient)
    update = optax.with_extra_args_support(optimiser).update
    moves, state = update(grad, state, params, value=value, grad=grad, value_fn=objective)
    return theta + ravel_pytree(moves)[0], state
