"""Compiled code that outlives the process, on request."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from os import PathLike
from pathlib import Path

import jax

LAST_CHECK = ".checked"
CLOCK_STEP = 2  # seconds, on the coarsest file systems
ZSTANDARD = b"\x28\xb5\x2f\xfd"


@contextmanager
def compilation_cache(folder: str | PathLike[str]) -> Iterator[None]:
    """Keep what the calls inside the block compile in `folder`, and reuse what is there.

    This turns on JAX's persistent cache, for the whole process, until the block ends. A damaged
    entry is compiled again.

    Args:
        folder: It is made if need be. It holds executable code, so keep it private.

    Yields:
        Nothing: it is a context manager.

    >>> import tempfile
    >>> import jaxcpd as cpd
    >>> with tempfile.TemporaryDirectory() as folder, cpd.compilation_cache(folder):
    ...     cpd.esac([0, 0, 0, 0, 5, 5, 5, 5]).change_points
    array([4])
    """
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    path = Path(folder).expanduser()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    _remove_damaged(path)
    wanted = {
        "jax_compilation_cache_dir": str(path),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    before = {name: jax.config.values[name] for name in wanted}

    def apply(settings: dict[str, object]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        reset_cache()

    apply(wanted)
    try:
        yield
    finally:
        apply(before)


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces an entry that it cannot read. Each is checked once after it changes."""
    mark = folder / LAST_CHECK
    with suppress(OSError):
        since = mark.stat().st_mtime - CLOCK_STEP if mark.exists() else 0
        for entry in folder.glob("*-cache"):
            if entry.stat().st_ctime >= since and not _is_whole(entry.read_bytes()):
                entry.unlink(missing_ok=True)
        mark.touch()


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where that is installed, and otherwise with zlib."""
    for name in ["compression.zstd", "zstandard"] if entry.startswith(ZSTANDARD) else ["zlib"]:
        with suppress(Exception):  # each library has errors of its own
            return bool(import_module(name).decompress(entry))
    return False
