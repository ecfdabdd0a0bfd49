"""Whether stored replications still stand. A function can change in ways that its code hides."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxcpd.methods.result import Result
from jaxcpd.result.subjects import Subject

OPTIONS = "model", "penalty", "n_changes", "false_alarm", "noise", "change", "search", "intervals"


def facts_of(result: Any) -> dict[str, Any]:
    """Return what tells two runs apart even where they find the same changes."""
    if not isinstance(result, Result):
        return {}
    facts: dict[str, Any] = {key: repr(result.settings.get(key)) for key in OPTIONS}
    is_users = Subject.of(result.settings) is Subject.LOSS
    return facts | {"cost": float(result.costs.sum()) if is_users else 0.0}


def agree(
    stored: dict[str, float], again: dict[str, float], old: dict[str, Any], new: dict[str, Any]
) -> bool:
    """Compare a run's scores, less their seconds, and the `old` and `new` facts about it."""
    names = stored.keys() & again.keys() - {"seconds"}
    before, now = ([run[name] for name in names] for run in (stored, again))
    costs = old.get("cost", 0), new.get("cost", 0)
    are_close = np.allclose(before, now, equal_nan=True)
    are_close &= bool(np.isclose(*costs, rtol=1e-4, equal_nan=True))
    return are_close and old | {"cost": 0} == new | {"cost": 0}


def report_stale(path: Path, first_version: int) -> None:
    message = f"checkpoint {path} is stale: a stored replication now gives another result"
    if first_version == 1:  # a release since then may be the cause
        warnings.warn(
            f"{message}. It was written by an earlier jaxcpd, and is resumed.", stacklevel=5
        )
        return
    raise ValueError(
        f"{message}, so a method, a design, a metric or something that they use has changed, or "
        "is random without a seed. Use another path, or delete it to start again."
    )
