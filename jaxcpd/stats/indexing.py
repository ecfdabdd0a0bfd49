"""Array steps in the forms that XLA compiles best inside loops: no bounds logic, no short sums."""

from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

Value = TypeVar("Value")


def at(values: Array, index: Any, axis: int = 0) -> Array:
    """Return the entry at `index`, or the entries if it is an array."""
    if jnp.ndim(index) == 0:
        return lax.dynamic_index_in_dim(values, index, axis, False, allow_negative_indices=False)
    where = (*[slice(None)] * (axis % values.ndim), index)
    return values.at[where].get(mode="promise_in_bounds", wrap_negative_indices=False)


def window(values: Array, first: Any, size: int, axis: int = 0) -> Array:
    """Return `size` entries from `first` on."""
    return lax.dynamic_slice_in_dim(values, first, size, axis, allow_negative_indices=False)


def put(values: Array, index: Any, new: Any, axis: int = 0) -> Array:
    """Replace the entry at `index`, or those from there on if `new` has the axis too."""
    new = jnp.asarray(new, values.dtype)
    new = new if new.ndim == values.ndim else jnp.expand_dims(new, axis)
    return lax.dynamic_update_slice_in_dim(values, new, index, axis, allow_negative_indices=False)


def add_up(values: Array, axis: int = 0) -> Array:
    """Sum over a leading axis. XLA vectorises a few additions far better than a short reduction."""
    if isinstance(values, np.ndarray) or not 0 < values.shape[axis] <= 16:
        return values.sum(axis=axis)
    terms = (lax.index_in_dim(values, i, axis, False) for i in range(values.shape[axis]))
    return reduce(add, terms)


def materialise(value: Value) -> Value:
    """Have a value computed once and stored. XLA would repeat the work for each of its users."""
    return lax.optimization_barrier(value)


def varying_like(data: Array, state: Value) -> Value:
    """Under `shard_map`, a loop's first state must differ among the devices as its data does."""
    never = jnp.zeros_like(data, bool, shape=())
    return jax.tree.map(lambda x: lax.select(never, x, x), state)


def total(*terms: Array) -> tuple[Array, ...]:
    """Sum several arrays along their last axis in one pass, which XLA vectorises."""
    zeros = (jnp.zeros((), terms[0].dtype),) * len(terms)
    return lax.reduce(terms, zeros, lambda a, b: tuple(map(add, a, b)), (terms[0].ndim - 1,))


@jax.custom_jvp
def in_order(values: Array) -> Array:
    """Sort floats along the last axis by their bits: a CPU sorts integers eight times as fast."""
    integers = jnp.iinfo(f"int{8 * values.dtype.itemsize}")

    def flipped(bits: Array) -> Array:
        """The bits of negative floats run the other way."""
        return jnp.where(bits < 0, bits ^ integers.max, bits)

    keys = lax.sort(flipped(lax.bitcast_convert_type(values, integers.dtype)), is_stable=False)
    return lax.bitcast_convert_type(flipped(keys), values.dtype)


in_order.defjvp(partial(jax.jvp, jnp.sort))


def marked(chosen: Array) -> tuple[Array, Array]:
    """Return how many entries are true, and their positions first in an array."""

    def note(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] + at(chosen, j), put(state[1], state[0], j)

    nothing = jnp.int32(0), jnp.zeros(len(chosen), jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(chosen)), note, varying_like(chosen, nothing))


def largest(values: Array) -> Array:
    """Shorten the vector by elementwise maxima, which XLA vectorises and a reduction not."""
    while len(values) > 8:
        size = 4 * -(-len(values) // 16)
        starts = (min(k * size, len(values) - size) for k in range(4))
        values = materialise(reduce(jnp.maximum, (values[k : k + size] for k in starts)))
    return values.max()
