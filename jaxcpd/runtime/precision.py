"""Double precision for the length of a call, whatever the user's global settings are."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

# XLA vectorises a floating-point sum on CPU only if it may reorder the terms. Nothing else of
# fast math is allowed, and the option applies to one kernel, not to the process.
REORDERED_SUMS = {
    "xla_cpu_enable_fast_math": True,
    "xla_cpu_fast_math_honor_nans": True,
    "xla_cpu_fast_math_honor_infs": True,
    "xla_cpu_fast_math_honor_division": True,
    "xla_cpu_fast_math_honor_functions": True,
}


@contextmanager
def working_precision() -> Iterator[None]:
    """Enable float64 in this thread. Also usable as a decorator."""
    with jax.enable_x64(True):
        yield
