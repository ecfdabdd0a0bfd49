"""Columns of a few labels. A table holds each label's number, and the labels beside it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import Floats, Ints
from jaxcpd.messages import worded

MOST_LABELS = 50
WAY_OUT = worded(" {model=any} reads a column of a few labels as categories.")

Categories = Mapping[int, tuple[str, ...]]  # by column


def are_few(labels: int, rows: int) -> bool:
    return labels <= min(MOST_LABELS, max(rows / 2, 2))


def coded(cells: NDArray, declared: set[int], name: str) -> tuple[NDArray, Categories]:
    """Number the labels of the columns that hold text, or are `declared` to be categories."""
    if cells.dtype.kind != "O":
        return cells, {}
    cells, categories = cells.copy(), {}
    for j, column in enumerate(cells.T):
        if j in declared or any(isinstance(cell, str) for cell in column):
            is_known = np.array([not _is_gap(cell) for cell in column])
            labels, codes = np.unique(column[is_known].astype(str), return_inverse=True)
            if not are_few(len(labels), len(column)):
                raise ValueError(
                    f"{name} has {len(labels):,} different labels among {len(column):,} rows in "
                    f"column {j}: too many for categories. Group them, or leave the column out."
                )
            column[:] = None
            column[is_known] = codes.tolist()
            categories[j] = tuple(labels.tolist())
    return cells, categories


def with_indicators(values: Floats, categories: Categories) -> tuple[Floats, Ints]:
    """Return a column for each label in place of the codes, and the column that each came from."""
    if not categories:
        return values, np.arange(values.shape[1])
    parts = [
        column[:, None] == np.arange(len(categories[j])) if j in categories else column[:, None]
        for j, column in enumerate(values.T)
    ]
    return np.hstack(parts, dtype=float), np.repeat(range(len(parts)), [x.shape[1] for x in parts])


def shares(values: Floats, categories: Categories) -> dict[int, dict[str, float]]:
    return {
        j: {label: float((values[:, j] == code).mean()) for code, label in enumerate(labels)}
        for j, labels in categories.items()
    }


def _is_gap(cell: Any) -> bool:
    return cell is None or (isinstance(cell, Real) and cell != cell)
