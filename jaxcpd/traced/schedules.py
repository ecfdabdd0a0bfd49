"""The choice between a CPU's schedule and an accelerator's, inside the user's own program."""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jaxtyping import Array

from jaxcpd.stats.indexing import varying_like


def on_its_platform(
    backend: str | None, in_loops: Callable[..., Any], wide: Callable[..., Any], *arrays: Array
) -> Any:
    """Under `vmap`, a CPU takes one series after another, so that each one's loops end early.

    Without a chosen `backend`, the form is that of the platform which the code is compiled for.
    """
    one_by_one = jax.custom_batching.sequential_vmap(lambda *arrays: in_loops(*arrays))
    arrays = varying_like(arrays[0], arrays)
    if backend is not None:
        return (one_by_one if backend == "cpu" else wide)(*arrays)
    return lax.platform_dependent(*arrays, cpu=one_by_one, default=wide)
