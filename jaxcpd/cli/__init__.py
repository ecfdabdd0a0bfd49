"""The command line: `jaxcpd detect FILE` and `jaxcpd watch REFERENCE`."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from jaxcpd.cli import arguments
from jaxcpd.messages import printable

__all__ = ["main"]

OBJECTS_PER_COLLECTION = 50_000


def main(words: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    typed = arguments.with_marks_attached(sys.argv[1:] if words is None else words)
    given = vars(arguments.parser().parse_args(typed))
    if words is None:
        _collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # These import JAX, which --help does not need.
        if given.pop("command") == "watch":
            from jaxcpd.cli.watch import watch

            watch(given)
        else:
            from jaxcpd.cli.run import detect

            detect(given)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
    except (ValueError, OSError, MemoryError) as error:
        text = arguments.with_flags(error.args[0]) if len(error.args) == 1 else str(error)
        lines = (text or "There is not enough memory.").split("\n")
        print("jaxcpd:", "\n".join(map(printable, lines)), file=sys.stderr)
        return 2
    except RuntimeError as error:
        from jaxcpd.runtime.memory import is_exhaustion

        if not is_exhaustion(error):
            raise
        print("jaxcpd: The memory ran out. Use fewer rows or --columns.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _collect_seldom() -> None:
    """Make garbage collection rare. Searching the imported modules is a fifth of a short run."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
