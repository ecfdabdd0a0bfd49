"""The command's compiled code, kept between runs. No fault of the cache may fail a run."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import jax

from jaxcpd.runtime.compilation import compilation_cache

LARGEST_CACHE = 200e6  # bytes
# Before this version, a hit warns of SIGILL on some machines.
FIRST_QUIET_JAX = (0, 12)


@contextmanager
def cached(folder: str | None, disabled: bool) -> Iterator[None]:
    """Use the `folder` if one was named, and otherwise the user's own cache."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        with suppress(OSError, RuntimeError):
            if folder and not disabled:
                stack.enter_context(compilation_cache(folder))
            elif (
                not disabled
                and jax.__version_info__ >= FIRST_QUIET_JAX
                and (default_folder := _private())
            ):
                stack.enter_context(compilation_cache(default_folder))
                stack.callback(_trim, default_folder)
        yield


def _private() -> Path | None:
    """Return the user's cache folder, unless others can write to it: it holds code that is run."""
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}
    root = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform) or "~/.cache"
    folder = Path(root).expanduser() / "jaxcpd"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    is_shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if is_shared else folder


def _trim(folder: Path) -> None:
    """Delete the entries that were used longest ago."""
    with suppress(OSError):
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        size = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_atime):
            if (size := size + status.st_size) > LARGEST_CACHE:
                path.unlink()
