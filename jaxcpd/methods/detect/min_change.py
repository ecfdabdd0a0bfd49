"""`min_change=`: changes of level that are too small to matter are left out."""

import re
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.decompose import Decomposition
from jaxcpd.decomposition.findings import Finding
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.messages import worded
from jaxcpd.methods.detect.segments import described

# A share such as "5%", or sizes in the data's units: one, one for each column, or some by name.
MinChange = str | float | tuple[float, ...] | dict[str, float]
SHARE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


def checked_min_change(value: Any) -> MinChange | None:
    if value is None or (isinstance(value, str) and SHARE.fullmatch(value)):
        return value
    if isinstance(value, str):
        raise ValueError(
            worded(
                "{min_change} must be a number, one for each column, or a share such as "
                '"5%"; got {!r}.',
                value,
            )
        )
    if hasattr(value, "items") and all(isinstance(name, str) for name, _ in value.items()):
        return {name: options.number("min_change", size, 0) for name, size in value.items()}
    if np.ndim(value) == 0:
        return options.number("min_change", value, 0)
    return tuple(options.number("min_change", size, 0) for size in np.ravel(value).tolist())


def for_columns(min_change: MinChange, table: Table) -> str | Floats:
    if isinstance(min_change, str):
        return min_change
    if isinstance(min_change, float):
        return np.full(table.shape[1], min_change)
    if not isinstance(min_change, dict):
        return options.vector("min_change", min_change, table.shape[1], "column")
    names = table.names or ()
    if unknown := [name for name in min_change if name not in names]:
        raise ValueError(
            worded("{min_change} names {!r}, which is no column of {}.", unknown[0], table.name)
        )
    return np.array([min_change.get(name, 0.0) for name in names])


def is_large(least: str | Floats, change: Finding, before: Floats, after: Floats) -> bool:
    """Tell whether a step reaches the size in a column that carries it. Other changes all do."""
    threshold = abs(before) * float(least.strip(" %")) / 100 if isinstance(least, str) else least
    reaches = bool((abs(after - before) >= threshold)[change.columns].any())
    return reaches or change.is_given or not change.is_step


def without_small_changes(
    parts: Decomposition, time: Floats, least: str | Floats
) -> tuple[Decomposition, Ints]:
    """Return the decomposition without them, and their rows.

    Joining segments moves their levels, so the changes that are left are measured again. A small
    step that also bends stays as a bend, and a given change stays as it is.
    """
    all_points = parts.points
    while True:
        segments, changes = described(parts, time), []
        for change, before, after in zip(
            parts.changes, segments.before, segments.after, strict=True
        ):
            if is_large(least, change, before, after):
                changes.append(change)
            elif change.is_bend:
                changes.append(change._replace(start=change.row, end=change.row, is_step=False))
        is_settled = len(changes) == len(parts.changes)
        parts = parts._replace(changes=changes)
        if is_settled:
            return parts, np.setdiff1d(all_points, parts.points)
