"""A study's finished replications, in an SQLite file: a kill at any moment leaves it whole."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxcpd.studies.scoring import METRICS, Run

# Version 1 had no probes. Before 3, keyed draws followed x64, and no score was NaN for a failure.
# Before 4, a row of `scores` held all the methods, by position, and the study could not grow.
CHECKPOINT_VERSION = 4
FORMAT = "jaxcpd.study"
PARTS = "designs", "methods", "metrics"
TABLES = (
    "runs (design, method, replication, run, PRIMARY KEY (design, method, replication))",
    "facts (design, method, replication, facts, PRIMARY KEY (design, method))",
)

Key = tuple[str, str]  # the names of a design and a method
Runs = dict[Key, dict[int, Run]]  # by replication


class Checkpoint:
    """`settings` are the seed, the margin, and a dict of fingerprints for each of the `PARTS`."""

    def __init__(self, path: Any, settings: dict[str, Any]) -> None:
        """Create the file, or check that it holds nothing else under the names of this study."""
        self.path, self.settings = Path(path), json.loads(json.dumps(settings))
        _require_whole(self.path)
        with self._transaction() as file:
            if not file.execute("SELECT name FROM sqlite_master").fetchall():
                file.execute("CREATE TABLE study (format, version, settings)")
                header = FORMAT, CHECKPOINT_VERSION, json.dumps(self.settings)
                file.execute("INSERT INTO study VALUES (?, ?, ?)", header)
            stored = self._stored_settings(file)
        self.earlier = stored.get("earlier")  # the layout of rows from before version 4
        self.first_version = self.earlier["version"] if self.earlier else CHECKPOINT_VERSION

    def load(self) -> tuple[Runs, dict[Key, tuple[int, Any]]]:
        """Return the finished runs; and for each pair a replication, and facts about its result."""
        runs: Runs = defaultdict(dict)
        facts: dict[Key, tuple[int, Any]] = {}
        with self._transaction() as file:
            for design, replication, text in _rows(file, "scores"):
                for key, scores in self._by_method(design, text):
                    by_name = dict(zip(METRICS, scores, strict=False))
                    rejects = float(np.sign(by_name["n_changes"]))
                    runs[key][replication] = Run(by_name | {"rejects": rejects})
            for design, replication, text in _rows(file, "probes"):
                facts |= {key: (replication, own) for key, own in self._by_method(design, text)}
            for design, method, replication, text in _rows(file, "runs"):
                runs[design, method][replication] = Run(*json.loads(text))
            for design, method, replication, text in _rows(file, "facts"):
                facts[design, method] = replication, json.loads(text)
        return runs, facts

    def save(self, runs: Runs, facts: dict[Key, Any]) -> None:
        """The `facts` are those of each pair's first run. One set is kept for each pair."""
        with self._transaction() as file:
            stored = self._stored_settings(file)
            settings = stored | {part: stored[part] | self.settings[part] for part in PARTS}
            header = CHECKPOINT_VERSION, json.dumps(settings)
            file.execute("UPDATE study SET version = ?, settings = ?", header)
            for table in TABLES:
                file.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            for key, own in runs.items():
                rows = [(*key, replication, json.dumps(run)) for replication, run in own.items()]
                file.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", rows)
                probe = *key, next(iter(own)), json.dumps(facts[key])
                file.execute("INSERT OR IGNORE INTO facts VALUES (?, ?, ?, ?)", probe)

    def _stored_settings(self, file: sqlite3.Connection) -> dict[str, Any]:
        kind, version, text = file.execute("SELECT * FROM study").fetchone()
        if kind != FORMAT or version not in range(1, CHECKPOINT_VERSION + 1):
            raise ValueError(
                f"checkpoint {self.path} has format version {version}. Upgrade jaxcpd."
            )
        stored = json.loads(text) if version >= 4 else _by_name(json.loads(text), version)
        other = [key for key in ("seed", "margin") if stored[key] != self.settings[key]]
        for part in PARTS:
            ours, theirs = self.settings[part], stored[part]
            other += [
                f"{part}: {name}" for name in ours if theirs.get(name, ours[name]) != ours[name]
            ]
        if other:
            raise ValueError(
                f"checkpoint {self.path} is from a study with other settings ({', '.join(other)}). "
                "Use another path, or delete it to start again."
            )
        return stored

    def _by_method(self, design: int, text: str) -> Iterator[tuple[Key, Any]]:
        """Take apart a row from before version 4."""
        assert self.earlier is not None
        for method, entry in zip(self.earlier["methods"], json.loads(text), strict=True):
            yield (self.earlier["designs"][design], method), entry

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


def _rows(file: sqlite3.Connection, table: str) -> list[Any]:
    is_there = file.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
    return file.execute(f"SELECT * FROM {table}").fetchall() if is_there else []


def _by_name(settings: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the settings of a file from before version 4 in today's form."""
    designs, *of_designs = settings["designs"]
    methods, of_methods = settings["methods"]
    return {
        "seed": settings["seed"],
        "margin": settings["margin"],
        "designs": {name: list(x) for name, *x in zip(designs, *of_designs, strict=True)},
        "methods": dict(zip(methods, of_methods, strict=True)),
        "metrics": {},
        "earlier": {"version": version, "designs": designs, "methods": methods},
    }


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
