"""Every compiled function goes through here, so that all are built and observed in one way."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, update_wrapper
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcpd.runtime.threads import jax_settings_now, set_to, stop_if_given_up
from jaxcpd.runtime.tracing import Recording

# XLA vectorises a floating-point sum on CPU only if it may reorder the terms. Nothing else of
# fast math is allowed, and the option applies to one kernel, not to the process.
REORDERED_SUMS: dict[str, Any] = {
    "xla_cpu_enable_fast_math": True,
    "xla_cpu_fast_math_honor_nans": True,
    "xla_cpu_fast_math_honor_infs": True,
    "xla_cpu_fast_math_honor_division": True,
    "xla_cpu_fast_math_honor_functions": True,
}
# Before 0.12, XLA hands large reductions to a library that a native routine cannot call.
NO_LIBRARY_CALLS: dict[str, Any] = (
    {"xla_cpu_experimental_ynn_fusion_type": ""} if jax.__version_info__ < (0, 12) else {}
)
# From 0.12 on, the CPU's higher levels unroll short loops and then fail to vectorise them, so the
# first level both compiles and runs faster.
FIRST_LEVEL = {"xla_backend_optimization_level": 1} if jax.__version_info__ >= (0, 12) else {}
# XLA stops at 256 bits unless it is asked. A processor with narrower vectors uses those it has.
WIDEST_VECTORS = {"xla_cpu_prefer_vector_width": 512}
SPLITS_LOOPS = jax.__version_info__ >= (0, 12, 2)

Value = TypeVar("Value")

_in_one_loop: ContextVar[bool] = ContextVar("jaxcpd_in_one_loop", default=False)


class Kernel:
    """A jitted function whose calls can be recorded."""

    def __init__(
        self,
        function: Callable[..., Any],
        static: Sequence[str],
        reorder: bool,
        in_place: str | None = None,
    ) -> None:
        self.function, self.static, self.reorder = function, static, reorder
        self.in_place = in_place
        self._jitted: dict[bool, Any] = {}
        update_wrapper(self, function)

    @property
    def compiled(self) -> Any:
        """The jitted function, with the compiler options of the device in use."""
        device = jax_settings_now()[2] or jax.default_backend()
        is_cpu = getattr(device, "platform", device) == "cpu"
        if is_cpu not in self._jitted:
            settings = NO_LIBRARY_CALLS | (FIRST_LEVEL | WIDEST_VECTORS if is_cpu else {})
            settings |= REORDERED_SUMS if self.reorder else {}
            self._jitted[is_cpu] = jax.jit(
                self.function,
                static_argnames=self.static,
                donate_argnames=self.in_place,
                compiler_options=settings,
            )
        return self._jitted[is_cpu]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        stop_if_given_up()
        if (calls := _calls.get()) is not None:
            calls.append(Call(self, args, kwargs, jax_settings_now()[0]))
        return self.compiled(*args, **kwargs)


def kernel(
    *static: str, reorder_sums: bool = False, in_place: str | None = None
) -> Callable[[Callable[..., Any]], Kernel]:
    """Compile a function, anew for each value of its `static` arguments.

    The argument that is named `in_place` gives its memory to the result, and cannot be read again.
    """
    return lambda function: Kernel(function, static, reorder_sums, in_place)


def as_one_loop(function: Callable[[], Value]) -> Value:
    """Inside a kernel, have XLA's CPU backend compile all of `function` to one native routine.

    Its loops then cost nanoseconds a turn, not microseconds. Newer XLA does this unasked for
    loops without matrix products. The function must not sort, scatter or call LAPACK.
    """
    with set_to(_in_one_loop, True):
        recording = Recording.of(function)

    def routine() -> tuple[Any, Any]:
        # jaxlib 0.10.1 aborts on a routine with an input that it never reads, so each is read.
        inputs = () if SPLITS_LOOPS else recording.constants
        return recording(), [x[(0,) * x.ndim] for x in inputs if x.size]

    outputs = set_xla_metadata(jax.jit(routine)(), xla_cpu_small_call="true", inlineable="false")
    return jax.lax.optimization_barrier(outputs)[0]


def as_one_step(body: Callable[..., Value]) -> Callable[..., Value]:
    """Keep a loop's body in one piece, within `as_one_loop`.

    From 0.12.2 on, XLA gives up the one routine if a body has independent steps on large arrays,
    in order to run those side by side. That costs far more than it gains, and this hides them.
    """

    def step(*state: Any) -> Value:
        is_hidden = SPLITS_LOOPS and _in_one_loop.get()
        return as_one_loop(lambda: body(*state)) if is_hidden else body(*state)

    return step


def in_calling_thread(count: jax.Array) -> jax.Array:
    """Return a result that is never negative, and keep its kernel in the caller's thread.

    A CPU hands any sizeable kernel to another thread, which can take longer to wake than the kernel
    does to run. It does not if the kernel might call back into Python. This one never does.
    """

    def on_cpu(count: jax.Array) -> jax.Array:
        called_back = partial(jax.pure_callback, np.asarray, count)
        return jax.lax.cond(count.min() < 0, called_back, lambda count: count, count)

    return jax.lax.platform_dependent(count, cpu=on_cpu, default=lambda count: count)


@dataclass(frozen=True)
class Call:
    kernel: Kernel
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    is_double: bool  # whether it was made with float64 enabled


_calls: ContextVar[list[Call] | None] = ContextVar("jaxcpd_calls", default=None)


@contextmanager
def recorded_calls() -> Iterator[list[Call]]:
    """Collect the kernel calls of a block. Each is at most one round trip to the device."""
    calls: list[Call] = []
    with set_to(_calls, calls):
        yield calls
