"""Files that the command writes."""

import os
from contextlib import suppress
from pathlib import Path


def require_free(flag: str, target: Path, source: str, force: bool) -> None:
    """Refuse to write where that would fail, or would replace a file unasked."""
    if not target.parent.is_dir():
        raise ValueError(f"{flag} names the folder {target.parent}, which does not exist.")
    if target.is_dir():
        raise ValueError(f"{flag} needs the name of a file, and {target} is a folder.")
    with suppress(OSError):
        status = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
        if os.path.samestat(status, target.stat()):
            raise ValueError(f"{flag} names the input file, {target}. Choose another name.")
    if target.exists() and not force:
        raise ValueError(f"{target} exists. Choose another name, or add --force to replace it.")
