"""A study's finished replications, in an SQLite file: a kill at any moment leaves it whole."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats

# Version 1 had no probes. Before 3, keyed draws followed x64, and no score was NaN for a failure.
CHECKPOINT_VERSION = 3
FORMAT = "jaxcpd.study"


class Checkpoint:
    def __init__(self, path: Any, settings: dict[str, Any]) -> None:
        """Create the file, or check that it belongs to a study with these settings."""
        self.path, settings = Path(path), json.loads(json.dumps(settings))
        _require_whole(self.path)
        with self._transaction() as file:
            if not file.execute("SELECT name FROM sqlite_master").fetchall():
                file.execute("CREATE TABLE study (format, version, settings)")
                key = "PRIMARY KEY (design, replication)"
                file.execute(f"CREATE TABLE scores (design, replication, scores, {key})")
                file.execute("CREATE TABLE probes (design PRIMARY KEY, replication, facts)")
                header = FORMAT, CHECKPOINT_VERSION, json.dumps(settings)
                file.execute("INSERT INTO study VALUES (?, ?, ?)", header)
            kind, version, stored = file.execute("SELECT * FROM study").fetchone()
        self.version = version
        if kind != FORMAT or version not in range(1, CHECKPOINT_VERSION + 1):
            raise ValueError(
                f"checkpoint {self.path} has format version {version}. Upgrade jaxcpd."
            )
        if other := [
            key for key, value in json.loads(stored).items() if settings.get(key) != value
        ]:
            raise ValueError(
                f"checkpoint {self.path} is from a study with other settings ({', '.join(other)}). "
                "Use another path, or delete it to start again."
            )

    def load(self) -> dict[tuple[int, int], Floats]:
        """Return the (method, metric) scores of each finished (design, replication)."""
        with self._transaction() as file:
            rows = file.execute("SELECT design, replication, scores FROM scores").fetchall()
        return {(design, i): np.array(json.loads(text)) for design, i, text in rows}

    def probe(self, design: int) -> tuple[int, Any] | None:
        """Return a replication, and the facts about its results that were stored with it."""
        if self.version == 1:
            return None
        with self._transaction() as file:
            query = "SELECT replication, facts FROM probes WHERE design = ?"
            row = file.execute(query, (design,)).fetchone()
        return row and (row[0], json.loads(row[1]))

    def save(self, scores: dict[tuple[int, int], Floats], facts: Any) -> None:
        """The `facts` are those of the first replication. One set is kept for each design."""
        with self._transaction() as file:
            rows = [(*key, json.dumps(values.tolist())) for key, values in scores.items()]
            file.executemany("INSERT OR IGNORE INTO scores VALUES (?, ?, ?)", rows)
            if self.version > 1:
                probe = *next(iter(scores)), json.dumps(facts)
                file.execute("INSERT OR IGNORE INTO probes VALUES (?, ?, ?)", probe)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            if self.path.exists() and self.path.stat().st_size == 1:  # SQLite takes that for empty
                raise sqlite3.DatabaseError("file is not a database")
            with closing(sqlite3.connect(self.path, timeout=60, isolation_level=None)) as file:
                file.execute("BEGIN IMMEDIATE")
                yield file
                file.execute("COMMIT")
        except sqlite3.Error as error:
            raise ValueError(
                f"checkpoint {self.path} cannot be used as a study's file ({error}). Choose a new "
                "name in a folder that exists."
            ) from None


def _require_whole(path: Path) -> None:
    """SQLite's header gives the size and the number of its pages. A journal may still mend them."""
    if not path.is_file() or Path(f"{path}-journal").exists():
        return
    with path.open("rb") as file:
        header = file.read(32)
    size = int.from_bytes(header[16:18]) * int.from_bytes(header[28:32])
    if header.startswith(b"SQLite format 3") and path.stat().st_size < max(size, 512):
        raise ValueError(
            f"checkpoint {path} is cut off, as by a copy that did not finish. Copy it again, or "
            "use another path."
        )
