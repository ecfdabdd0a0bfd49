"""Compiled code that outlives the process, on request."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import jax


@contextmanager
def compilation_cache(folder: str | PathLike[str]) -> Iterator[None]:
    """Keep what the calls inside the block compile in `folder`, and reuse what is there.

    This turns on JAX's persistent cache, for the whole process, until the block ends.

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
