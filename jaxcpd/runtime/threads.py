"""Independent tasks on all cores. NumPy and XLA both release the interpreter's lock."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextvars import ContextVar, copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import TypeVar

from jaxcpd.runtime import team
from jaxcpd.runtime.backend import working_precision

MOST_THREADS = 8  # each holds a tile's worth of temporary arrays

Task = TypeVar("Task")
Value = TypeVar("Value")

# Set when the callers that a thread works for have failed or been interrupted.
_given_up: ContextVar[tuple[threading.Event, ...]] = ContextVar("jaxcpd_given_up", default=())


def stop_if_given_up() -> None:
    """End a helper's task when nobody wants its value any more. Only the caller hears Ctrl-C."""
    if any(event.is_set() for event in _given_up.get()):
        raise CancelledError


@cache
def thread_count() -> int:
    """Return how many tasks run at once."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MOST_THREADS)


@cache
def _jobs(process_id: int) -> SimpleQueue[tuple[Future[None], Callable[[], None]]]:
    """Start the helper threads and return their queue; anew in a fork, which has no threads.

    An executor's threads would keep the process from ending if Ctrl-C came as one was starting.
    """
    jobs: SimpleQueue[tuple[Future[None], Callable[[], None]]] = SimpleQueue()

    def serve() -> None:
        while True:
            _fulfil(*jobs.get())

    for _ in range(thread_count()):
        threading.Thread(target=serve, name="jaxcpd", daemon=True).start()
    return jobs


def _fulfil(outcome: Future[None], job: Callable[[], None]) -> None:
    if outcome.set_running_or_notify_cancel():
        try:
            job()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)


def in_parallel(function: Callable[[Task], Value], tasks: Sequence[Task]) -> list[Value]:
    """Map `function` over `tasks`. After an error or Ctrl-C, no task is left running."""
    if len(tasks) < 2:
        return [function(task) for task in tasks]
    values: dict[int, Value] = {}
    queue = iter(range(len(tasks)))
    stop, given_up = threading.Event(), threading.Event()

    def work() -> None:
        try:
            with working_precision():  # JAX's settings are local to a thread
                while not stop.is_set() and (index := next(queue, None)) is not None:
                    values[index] = function(tasks[index])
        finally:
            stop.set()

    def help_out() -> None:
        _given_up.set((*_given_up.get(), given_up))
        work()

    helpers: list[Future[None]] = [Future() for _ in range(min(thread_count(), len(tasks)) - 1)]
    try:
        for helper in helpers:
            _jobs(os.getpid()).put((helper, partial(copy_context().run, help_out)))
        work()
        wait([helper for helper in helpers if not helper.cancel()])
    finally:
        stop.set()
        given_up.set()
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return [values[index] for index in range(len(tasks))]


def among_devices(function: Callable[[Task], Value], tasks: Sequence[Task]) -> list[Value]:
    """Deal independent tasks out to the team's processes and devices. All get all the values."""
    crew = team.current()

    def alone(index: int) -> Value:
        turn = index // crew.size % max(len(crew.local), 1)
        with team.using(team.Team(crew.local[turn : turn + 1])), working_precision():
            return function(tasks[index])

    with crew.together():
        mine = in_parallel(alone, range(crew.rank, len(tasks), crew.size))
    shares = crew.gather(mine)
    return [shares[index % crew.size][index // crew.size] for index in range(len(tasks))]
