"""A progress bar that appears only once work has proved to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

QUIET_SECONDS = 2.0

Advance = Callable[[float], None]


def unreported(share: float) -> None:
    """Stand in for a progress bar."""


def part_of(advance: Advance, weight: float) -> Advance:
    """Return the reporter for a part of the work that has this `weight`."""
    return lambda share: advance(weight * share)


@contextmanager
def progress_bar(title: str, show: bool | None) -> Iterator[Advance]:
    """Yield a function that takes each newly finished share of the work.

    `show=None` draws the bar after two seconds, and only in a terminal or a notebook.
    """
    if show is False or (show is None and not _someone_is_watching()):
        yield unreported
        return
    due = time.monotonic() + (0 if show else QUIET_SECONDS)
    done, caller = 0.0, threading.get_ident()
    bar: Any = None

    def advance(share: float) -> None:
        nonlocal done, bar
        done = min(1.0, done + share)
        # Ctrl-C can leave tqdm's lock held by the caller, so a helper that drew would never end.
        if threading.get_ident() != caller:
            return
        if bar is None and time.monotonic() >= due:
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            bar = tqdm(desc=title, total=1.0, initial=done, leave=False, bar_format=layout)
        elif bar is not None:
            bar.update(done - bar.n)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
