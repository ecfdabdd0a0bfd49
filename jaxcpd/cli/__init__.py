"""The command line: `jaxcpd detect FILE`."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from jaxcpd.cli import arguments

__all__ = ["main"]

OBJECTS_PER_COLLECTION = 50_000


def main(words: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    given = vars(arguments.parser().parse_args(words))
    if words is None:
        _collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from jaxcpd.cli import run  # it imports JAX, which --help does not need

        run.detect(given)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
    except (ValueError, OSError, MemoryError) as error:
        print(f"jaxcpd: {arguments.with_flags(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _collect_seldom() -> None:
    """Searching the imported modules for garbage, then and at exit, is a fifth of a short run."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
