"""Many series through one host-side procedure, with their calls of a kernel made together.

A procedure is a generator, written for one series. It yields a `Request` and is sent the answers.
`run_together` advances all the procedures, and serves those that wait for one kernel in one call.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.kernels import Kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance
from jaxcpd.runtime.threads import in_parallel, stop_if_given_up

CPU_TILE_CELLS = 3 << 12  # so few stay in a CPU's cache, with all their terms
FEWEST_COMPILED_CELLS = 1 << 12  # NumPy takes milliseconds for these, and compiling seconds

Value = TypeVar("Value")


class Statistic:
    """A function of one series' arrays, which runs on JAX's or on NumPy's.

    Zeros at the end of any axis of its arguments must stand for nothing. Of the statistics that
    series wait for, that of the earliest `stage` is served first, so that stragglers catch up.
    One that sorts or calls LAPACK `prefers_numpy` on a CPU, where XLA sorts ten times as slowly,
    and its batched calls of LAPACK can deadlock among threads.
    """

    def __init__(
        self, function: Callable[..., Any], stage: int, prefers_numpy: bool = False
    ) -> None:
        self.function, self.stage, self.prefers_numpy = function, stage, prefers_numpy

        def of_stack(static: tuple[Any, ...], arguments: tuple[Any, ...]) -> Any:
            return jax.vmap(partial(function, *static))(*arguments)

        of_stack.__name__ = function.__name__
        self.kernel = Kernel(of_stack, ("static",), reorder=True)


class Request(NamedTuple):
    statistic: Statistic
    static: tuple[Any, ...]  # its first arguments, which are no arrays
    calls: list[tuple[Any, ...]]  # the others, for each tile of the series
    shape: tuple[int, ...]  # a tile's columns and rows, then any size that must not be padded
    numbers: int  # that the statistic holds for a tile while it works


Procedure: TypeAlias = Generator[Request, list[Any], Value]


def computed(statistic: Statistic, static: tuple[Any, ...], table: Any) -> Procedure[Any]:
    """Return a statistic of one (rows, columns) table, which is never padded."""
    (answer,) = yield Request(statistic, static, [(table,)], table.shape, 20 * table.size)
    return answer


def on_numpy(procedure: Procedure[Value]) -> Value:
    """Return the value of one small procedure, with nothing compiled."""
    answers = None
    while True:
        try:
            statistic, static, calls, _, _ = procedure.send(answers)  # type: ignore[arg-type]
        except StopIteration as finished:
            return finished.value
        answers = [statistic.function(*static, *call) for call in calls]


def run_together(
    procedures: Sequence[Procedure[Value]], placement: Placement, compiled: bool, report: Advance
) -> list[Value]:
    """Return each procedure's value. Unless `compiled`, the statistics run on NumPy's arrays."""
    values: dict[int, Value] = {}
    waiting: dict[int, Request] = {}

    def advance(index: int, answers: Any) -> None:
        try:
            waiting[index] = procedures[index].send(answers)
        except StopIteration as finished:
            values[index] = finished.value
            report(1 / len(procedures))

    for index in range(len(procedures)):
        advance(index, None)
    while waiting:
        stop_if_given_up()
        report(0)
        stage = min(request.statistic.stage for request in waiting.values())
        groups: dict[Any, list[int]] = {}
        for index, request in waiting.items():
            if request.statistic.stage == stage:
                groups.setdefault(_shape_of(request, placement), []).append(index)
        for indices in groups.values():
            requests = [waiting.pop(index) for index in indices]
            answers = iter(_served(requests, placement, compiled))
            for index, request in zip(indices, requests, strict=True):
                advance(index, [next(answers) for _ in request.calls])
    return [values[index] for index in range(len(procedures))]


def _shape_of(request: Request, placement: Placement) -> tuple[Any, ...]:
    """Return what requests must share to be served together. Only an accelerator pads them."""
    shapes = [getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(request.calls[0])]
    alike = (request.shape, *(0 in x for x in shapes)) if placement.accelerated else tuple(shapes)
    return request.statistic, request.static, alike


def _served(requests: list[Request], placement: Placement, compiled: bool) -> list[Any]:
    statistic, static, _, shape, _ = requests[0]
    calls = [call for request in requests for call in request.calls]
    is_slight = len(calls) * shape[0] * shape[1] < FEWEST_COMPILED_CELLS
    if not compiled or ((statistic.prefers_numpy or is_slight) and not placement.accelerated):
        return [statistic.function(*static, *call) for call in calls]
    numbers = max(request.numbers for request in requests)
    wanted = (
        coarse_bucket(len(calls), 8)
        if placement.accelerated
        else CPU_TILE_CELLS // (shape[0] * shape[1])
    )
    size = placement.tile(max(wanted, 1), numbers)

    def answered(first: int) -> list[Any]:
        tile_calls = calls[first : first + size]
        stacked = jax.tree.map(lambda *leaves: _stacked(leaves, size), *tile_calls)
        leaves, structure = jax.tree.flatten(statistic.kernel(static, stacked))
        on_host = [np.asarray(leaf) for leaf in leaves]
        return [
            jax.tree.unflatten(structure, [leaf[i] for leaf in on_host])
            for i in range(len(tile_calls))
        ]

    firsts = range(0, len(calls), size)
    is_roomy = placement.tile(8 * size, numbers) == 8 * size and not placement.accelerated
    tiles = in_parallel(answered, firsts) if is_roomy else map(answered, firsts)
    return [answer for tile in tiles for answer in tile]


def _stacked(arrays: Sequence[Any], count: int) -> Any:
    """Pad the arrays with zeros to one shape, and the stack with copies of the last."""
    first = np.asarray(arrays[0])
    if count == 1:
        return first[None]
    shapes = [getattr(array, "shape", ()) for array in arrays]
    if len(set(shapes)) == 1:
        return np.array([*arrays, *[arrays[-1]] * (count - len(arrays))])
    stack = np.zeros((count, *map(max, zip(*shapes, strict=True))), first.dtype)
    for index, (array, shape) in enumerate(zip(arrays, shapes, strict=True)):
        stack[index][tuple(map(slice, shape))] = array
    stack[len(arrays) :] = stack[len(arrays) - 1]
    return stack
