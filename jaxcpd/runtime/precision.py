"""Double precision for the length of a call, whatever the user's global settings are."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def working_precision() -> Iterator[None]:
    """Enable float64 in this thread. Also usable as a decorator."""
    with jax.enable_x64(True):
        yield
