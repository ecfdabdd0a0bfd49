"""A study's runs as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcpd.studies.grid import Variant
from jaxcpd.studies.scoring import Run

if TYPE_CHECKING:
    import pandas as pd


class Cell(NamedTuple):
    """One method on one design."""

    design: Variant
    method: Variant
    runs: list[Run]  # of each replication

    def labels(self, grid: Sequence[str]) -> dict[str, Any]:
        """A method that does not take one of the grid's options has None for it."""
        arguments = self.design.arguments | self.method.arguments
        values = {name: arguments.get(name) for name in grid}
        return {"design": self.design.title, **values, "method": self.method.title}

    def scores(self, metrics: Sequence[str]) -> np.ndarray:
        return np.array([[run.scores[name] for name in metrics] for run in self.runs], float)


def of_means(
    cells: list[Cell], grid: Sequence[str], metrics: Sequence[str], counts_errors: bool
) -> "pd.DataFrame":
    import pandas as pd

    failed = np.array([sum(run.has_failed for run in cell.runs) for cell in cells])
    columns: dict[str, Any] = {"replications": len(cells[0].runs) - failed}
    if counts_errors or failed.any():
        columns["failed"] = failed
    means, errors = _means_and_errors(np.array([cell.scores(metrics) for cell in cells]))
    for k, name in enumerate(metrics):
        columns[name] = means[:, k]
        if name != "seconds":  # a chunk's series share one time
            columns[f"{name}_se"] = errors[:, k]
    return pd.DataFrame([cell.labels(grid) for cell in cells]).join(pd.DataFrame(columns))


def _means_and_errors(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (cell, replication, metric) scores, of which NaN are left out."""
    known = ~np.isnan(scores)
    count = known.sum(axis=1)
    with np.errstate(invalid="ignore"):  # a metric may be infinite, or known at most once
        means = scores.sum(axis=1, where=known) / count
        squares = ((scores - means[:, None]) ** 2).sum(axis=1, where=known)
        return means, np.sqrt(squares / (count * (count - 1)))


def of_replications(
    cells: list[Cell], grid: Sequence[str], metrics: Sequence[str], seeds: dict[str, list[int]]
) -> "pd.DataFrame":
    """`seeds` are by the design's name."""
    import pandas as pd

    runs = [run for cell in cells for run in cell.runs]
    table = pd.DataFrame(
        cell.labels(grid) | {"replication": replication, "seed": seed}
        for cell in cells
        for replication, seed in enumerate(seeds[cell.design.name])
    )
    table["failed"] = [run.has_failed for run in runs]
    table[list(metrics)] = np.concatenate([cell.scores(metrics) for cell in cells])
    table["found"] = pd.Series([run.found for run in runs], dtype=object)
    table["true"] = pd.Series([run.true for run in runs], dtype=object)
    return table
