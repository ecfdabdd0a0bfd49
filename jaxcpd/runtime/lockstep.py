"""Many series through one host-side procedure, with their calls of a kernel made together.

A procedure is a generator, written for one series. It yields a `Request` and is sent the answers.
`run_together` advances all the procedures, and serves those that wait for one kernel in one call.
"""

from collections.abc import Callable, Generator, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from jaxcpd.runtime.batched import Batched
from jaxcpd.runtime.buckets import bucket, coarse_bucket
from jaxcpd.runtime.kernels import Kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance
from jaxcpd.runtime.threads import in_parallel, stop_if_given_up

CPU_TILE_CELLS = 3 << 12  # so few stay in a CPU's cache, with all their terms
FEWEST_COMPILED_CELLS = 1 << 12  # NumPy takes milliseconds for these, and compiling seconds
STACK_CELLS = 1 << 15  # in one call on NumPy's arrays
MOST_STACKED_CELLS = 1 << 11  # in a tile; a larger one costs NumPy more than its calls do
FEWEST_PADDED, COARSELY_PADDED = 32, 128  # rows

Value = TypeVar("Value")


class Schedule(Enum):
    """How the statistics are computed."""

    ALONE = auto()  # on NumPy's arrays, for one series at a time
    STACKED = auto()  # on NumPy's arrays, for all the small series of one shape at once
    COMPILED = auto()

    def padded_rows(self, rows: int, columns: int) -> int:
        """Return the length at which a tile shares its calls with others."""
        if self is Schedule.COMPILED:
            return bucket(rows, FEWEST_PADDED)
        if self is Schedule.ALONE or rows * columns > MOST_STACKED_CELLS:
            return rows
        # In a short series, padding costs less than the calls of one more shape would.
        return coarse_bucket(rows, COARSELY_PADDED // 2) if rows < COARSELY_PADDED else bucket(rows)


def repays_stacking(count: int, cells: float) -> bool:
    """A call on a stack costs two on single series, and more for each cell while they are few."""
    return cells <= MOST_STACKED_CELLS and count >= 2 + cells / 128


class Statistic:
    """A function of one series' arrays, which runs on JAX's or on NumPy's.

    Zeros at the end of any axis of its arguments must stand for nothing. Of the statistics that
    series wait for, that of the earliest `stage` is served first, so that stragglers catch up.
    One that sorts or calls LAPACK `prefers_numpy` on a CPU, one series at a time: there XLA sorts
    ten times as slowly, and its batched calls of LAPACK can deadlock among threads.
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
    procedures: Sequence[Procedure[Value]],
    placement: Placement,
    schedule: Schedule,
    report: Advance,
) -> list[Value]:
    """Return each procedure's value."""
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
        is_padded = placement.accelerated or schedule is Schedule.STACKED
        for index, request in waiting.items():
            if request.statistic.stage == stage:
                groups.setdefault(_shape_of(request, is_padded), []).append(index)
        for indices in groups.values():
            indices.sort(key=lambda index: waiting[index].numbers)  # like with like pads least
            requests = [waiting.pop(index) for index in indices]
            answers = iter(_served(requests, placement, schedule))
            for index, request in zip(indices, requests, strict=True):
                advance(index, [next(answers) for _ in request.calls])
    return [values[index] for index in range(len(procedures))]


def _shape_of(request: Request, is_padded: bool) -> tuple[Any, ...]:
    """Return what requests must share to be served together."""
    if is_padded:
        return request.statistic, request.static, request.shape
    shapes = (getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(request.calls[0]))
    return request.statistic, request.static, *shapes


def _served(requests: list[Request], placement: Placement, schedule: Schedule) -> list[Any]:
    statistic, static, _, shape, _ = requests[0]
    calls = [call for request in requests for call in request.calls]
    cells, numbers = shape[0] * shape[1], requests[-1].numbers
    on_host = partial(statistic.function, *static)
    on_device = partial(statistic.kernel, static)
    if placement.accelerated and schedule is Schedule.COMPILED:
        size = placement.tile(coarse_bucket(len(calls), 8), numbers)
        return _in_stacks(partial(_compiled, on_device, size), calls, size, side_by_side=False)

    is_large = len(calls) * cells >= FEWEST_COMPILED_CELLS
    if schedule is Schedule.COMPILED and is_large and not statistic.prefers_numpy:
        size = placement.tile(max(CPU_TILE_CELLS // cells, 1), numbers)
        answer = partial(_compiled, on_device, size)
    elif schedule is Schedule.STACKED and not statistic.prefers_numpy:
        most = placement.tile(min(max(STACK_CELLS // cells, 1), len(calls)), numbers)
        most = most if repays_stacking(most, cells) else 1
        size = -(-len(calls) // -(-len(calls) // most))
        answer = partial(_on_numpy, on_host)
    else:
        return [on_host(*call) for call in calls]
    return _in_stacks(answer, calls, size, placement.tile(8 * size, numbers) == 8 * size)


def _in_stacks(
    answer: Callable[[list[Any]], list[Any]], calls: list[Any], size: int, side_by_side: bool
) -> list[Any]:
    stacks = [calls[first : first + size] for first in range(0, len(calls), size)]
    answers = in_parallel(answer, stacks) if side_by_side else map(answer, stacks)
    return [one for of_stack in answers for one in of_stack]


def _compiled(kernel: Callable[[Any], Any], size: int, calls: list[Any]) -> list[Any]:
    """Pad the stack to the one `size` that is compiled, with copies of its last call."""
    full = calls + calls[-1:] * (size - len(calls))
    leaves, structure = jax.tree.flatten(kernel(jax.tree.map(_stacked, *full)))
    return _unstacked(structure, [np.asarray(leaf)[: len(calls)] for leaf in leaves])


def _on_numpy(function: Callable[..., Any], calls: list[Any]) -> list[Any]:
    def batched(*arrays: Any) -> Batched:
        return Batched(np.moveaxis(_stacked(*arrays), 0, -1).copy())

    def by_series(leaf: Any) -> Any:
        is_own = isinstance(leaf, Batched)
        return np.moveaxis(leaf.values, -1, 0).copy() if is_own else [leaf] * len(calls)

    if len(calls) == 1:
        return [function(*calls[0])]
    leaves, structure = jax.tree.flatten(function(*jax.tree.map(batched, *calls)))
    return _unstacked(structure, list(map(by_series, leaves)))


def _unstacked(structure: Any, leaves: list[Any]) -> list[Any]:
    return list(map(structure.unflatten, zip(*leaves, strict=True)))


def _stacked(*arrays: Any) -> Any:
    """Pad the arrays with zeros to one shape."""
    if len(arrays) == 1:
        return np.asarray(arrays[0])[None]
    try:
        return np.array(arrays)
    except ValueError:  # their shapes differ
        shapes = [array.shape for array in arrays]
    stack = np.zeros((len(arrays), *map(max, zip(*shapes, strict=True))), arrays[0].dtype)
    for target, array, shape in zip(stack, arrays, shapes, strict=True):
        target[tuple(map(slice, shape))] = array
    return stack
