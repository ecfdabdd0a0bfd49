"""Independent tasks on all cores. NumPy and XLA both release the interpreter's lock."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

import jax

from jaxcpd.runtime import container

MOST_THREADS = 8  # each holds a tile's worth of temporary arrays

Task = TypeVar("Task")
Value = TypeVar("Value")


@dataclass
class _Run:
    """Plain flags and locks only: Ctrl-C can leave the lock of an event or a future held."""

    stopped: bool = False  # no further task is begun
    given_up: bool = False  # the caller has failed or been interrupted


_served: ContextVar[tuple[_Run, ...]] = ContextVar("jaxcpd_served", default=())


def stop_if_given_up() -> None:
    """End a helper's task when nobody wants its value any more. Only the caller hears Ctrl-C."""
    if any(run.given_up for run in _served.get()):
        raise CancelledError


def jax_settings_now() -> tuple[bool, str | None, Any]:
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_default_matmul_precision, config.jax_default_device


@contextmanager
def jax_settings(double: bool, matmul_precision: str | None, device: Any) -> Iterator[None]:
    with (
        jax.enable_x64(double),
        jax.default_matmul_precision(matmul_precision),
        jax.default_device(device),
        jax.set_mesh(None),  # a user's mesh would type every array in the kernels
    ):
        yield


@contextmanager
def set_to(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@cache
def thread_count() -> int:
    """Return how many tasks run at once."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(usable or 1, container.cpu_quota(), MOST_THREADS))


@cache
def _jobs(process_id: int) -> SimpleQueue[Callable[[], None]]:
    """Start the helper threads and return their queue; anew in a fork, which has no threads.

    An executor's threads would keep the process from ending if Ctrl-C came as one was starting.
    """
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    for _ in range(thread_count()):
        threading.Thread(target=serve, name="jaxcpd", daemon=True).start()
    return jobs


def in_parallel(
    function: Callable[[Task], Value], tasks: Sequence[Task], all_at_once: bool = False
) -> list[Value]:
    """Map `function` over `tasks`. After an error or Ctrl-C, no task is left running.

    Tasks that wait for devices of their own run `all_at_once`, however few cores there are.
    """
    if len(tasks) < 2:
        return [function(task) for task in tasks]
    values: dict[int, Value] = {}
    errors: list[BaseException] = []
    queue, run = iter(range(len(tasks))), _Run()
    workers = len(tasks) if all_at_once else min(thread_count(), len(tasks))
    helpers = [threading.Lock() for _ in range(workers - 1)]
    callers = jax_settings_now()

    def work() -> None:
        while not run.stopped and (index := next(queue, None)) is not None:
            values[index] = function(tasks[index])

    def help_out(busy: Any) -> None:
        with busy:
            _served.set((*_served.get(), run))
            try:
                with jax_settings(*callers):  # they are local to a thread
                    work()
            except BaseException as error:
                errors.append(error)
                run.stopped = True

    def wait_for_helpers() -> None:
        run.stopped = True
        for busy in helpers:
            with busy:
                pass

    try:
        for busy in helpers:
            job = partial(copy_context().run, help_out, busy)
            if all_at_once:
                threading.Thread(target=job, name="jaxcpd", daemon=True).start()
            else:
                _jobs(os.getpid()).put(job)
        work()
        wait_for_helpers()
    except BaseException:
        run.given_up = True
        wait_for_helpers()
        raise
    if errors:
        raise errors[0]
    return [values[index] for index in range(len(tasks))]
