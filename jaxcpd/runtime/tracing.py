"""A function's operations, recorded now and replayed elsewhere. Only this file handles a jaxpr."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun


class Recording(NamedTuple):
    program: ClosedJaxpr
    structure: Any  # of the function's value

    @staticmethod
    def of(function: Callable[..., Any], *arrays: jax.Array) -> "Recording":
        """Trace the function under the settings that hold now."""
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arrays)
        return Recording(program, jax.tree.structure(shapes))

    @property
    def constants(self) -> Sequence[Any]:
        """The arrays that the function closes over."""
        return self.program.consts

    def with_constants(self, constants: Sequence[Any]) -> "Recording":
        return self._replace(program=ClosedJaxpr(self.program.jaxpr, constants))

    def __call__(self, *arrays: jax.Array) -> Any:
        return jax.tree.unflatten(self.structure, jaxpr_as_fun(self.program)(*arrays))
