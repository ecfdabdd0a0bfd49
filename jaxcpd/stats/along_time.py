"""Steps along the last axis, written once for JAX's arrays and for NumPy's."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.batched import Batched

# Keeps 0 / 0 at 0. XLA merges divisions, so several of these multiplied must not underflow.
TINY = 1e-30
SUMMED_AT_ONCE = 32
WINSORISINGS = 4
ON_HOST = np.ndarray, np.generic, Batched

State = TypeVar("State")


def namespace(x: AnyArray) -> Any:
    """Return the array library that `x` belongs to."""
    return np if isinstance(x, ON_HOST) else jnp


def repeat_while(
    condition: Callable[[State], Any], step: Callable[[State], State], state: State, xp: Any
) -> State:
    """`lax.while_loop`, or the same loop in Python for NumPy's arrays."""
    if xp is jnp:
        return lax.while_loop(condition, step, state)
    while True:
        goes_on = condition(state)
        if not (goes_on.values.any() if isinstance(goes_on, Batched) else goes_on):
            return state
        following = step(state)
        if isinstance(goes_on, Batched) and not goes_on.values.all():
            following = jax.tree.map(partial(np.where, goes_on), following, state)
        state = following


def scanned(
    step: Callable[[State, Any], tuple[State, Any]], state: State, xs: tuple[AnyArray, ...], xp: Any
) -> Any:
    """The stacked outputs of `lax.scan`, or of the same loop in Python for NumPy's arrays."""
    if xp is jnp:
        return lax.scan(step, state, xs)[1]
    outputs = []
    for x in zip(*xs, strict=True):
        state, output = step(state, x)
        outputs.append(output)
    return jax.tree.map(lambda *each: np.stack(each), *outputs)


def padded(x: AnyArray, before: int, after: int) -> AnyArray:
    """Add zeros at the two ends of time."""
    if namespace(x) is jnp:
        return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)])
    if isinstance(x, Batched):
        values = np.zeros((*x.shape[:-1], before + x.shape[-1] + after, x.count), x.dtype)
        values[..., before : before + x.shape[-1], :] = x.values
        return Batched(values)
    result = np.zeros((*x.shape[:-1], before + x.shape[-1] + after), x.dtype)
    result[..., before : before + x.shape[-1]] = x
    return result


def lags(x: AnyArray, order: int) -> list[AnyArray]:
    """Return x[t], x[t - 1], ..., x[t - order], with zeros before the first row."""
    longer, n = padded(x, order, 0), x.shape[-1]
    return [longer[..., order - k : order - k + n] for k in range(order + 1)]


def leads(x: AnyArray, order: int) -> list[AnyArray]:
    """Return x[t], x[t + 1], ..., x[t + order], with zeros after the last row."""
    longer, n = padded(x, 0, order), x.shape[-1]
    return [longer[..., k : k + n] for k in range(order + 1)]


def running_sums(x: AnyArray) -> AnyArray:
    """Return the sum of the rows up to each."""
    if namespace(x) is np:
        return x.cumsum(axis=-1)
    # Products with a triangle are few, wide steps, and several times faster than XLA's own sum.
    *leading, n = x.shape
    size = min(n, SUMMED_AT_ONCE)
    sums = padded(x, 0, -n % size).reshape(*leading, -1, size) @ jnp.tri(size, dtype=x.dtype).T
    if n > size:
        sums += padded(running_sums(sums[..., -1]), 1, 0)[..., :-1, None]
    return sums.reshape(*leading, -1)[..., :n]


def remaining_sums(x: AnyArray) -> AnyArray:
    """Return the sum of the rows from each on."""
    return running_sums(x[..., ::-1])[..., ::-1]


def window_sums(x: AnyArray, reach: int) -> AnyArray:
    """Return the sum of the rows within `reach` of each, itself included."""
    sums = running_sums(padded(x, reach + 1, reach))
    return sums[..., 2 * reach + 1 :] - sums[..., : x.shape[-1]]


def winsorised_mean(x: AnyArray, weights: AnyArray, limit: float, start: AnyArray) -> AnyArray:
    """Return Huber's mean of values from 0 up, none of which counts as over `limit` such means."""
    for _ in range(WINSORISINGS):
        start = weighted_mean(namespace(x).minimum(x, limit * start), weights)
    return start


def weighted_mean(x: AnyArray, weights: AnyArray) -> AnyArray:
    """Return the mean along time, with that axis kept; 0 where there is no weight."""
    total = weights.sum(axis=-1, keepdims=True)
    return (weights * x).sum(axis=-1, keepdims=True) / namespace(x).maximum(total, TINY)
