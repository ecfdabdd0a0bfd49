"""Whether stored replications still stand. A function can change in ways that its code hides."""

import warnings
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.methods.result import Result
from jaxcpd.result.subjects import Subject
from jaxcpd.studies.checkpoint import Checkpoint

OPTIONS = "model", "penalty", "n_changes", "false_alarm", "noise", "change", "search", "intervals"


def facts_of(result: Any) -> dict[str, Any]:
    """Return what tells two runs apart even where they find the same changes."""
    if not isinstance(result, Result):
        return {}
    facts: dict[str, Any] = {key: repr(result.settings.get(key)) for key in OPTIONS}
    is_users = Subject.of(result.settings) is Subject.LOSS
    return facts | {"cost": float(result.costs.sum()) if is_users else 0.0}


def require_fresh(
    store: Checkpoint, stored: Floats, again: Floats, facts: list[tuple[dict, dict]]
) -> None:
    """Compare each method's scores, less their seconds, and its old and new `facts`."""
    if np.allclose(stored[:, :-1], again[:, :-1], equal_nan=True) and all(
        _agree(*x) for x in facts
    ):
        return
    message = f"checkpoint {store.path} is stale: a stored replication now gives another result"
    if store.version == 1:  # a release since then may be the cause
        warnings.warn(
            f"{message}. It was written by an earlier jaxcpd, and is resumed.", stacklevel=4
        )
        return
    raise ValueError(
        f"{message}, so a method, a design or something that they use has changed, or is random "
        "without a seed. Use another path, or delete it to start again."
    )


def _agree(old: dict[str, Any], new: dict[str, Any]) -> bool:
    costs = old.get("cost", 0), new.get("cost", 0)
    return bool(np.isclose(*costs, rtol=1e-4, equal_nan=True)) and old | {"cost": 0} == new | {
        "cost": 0
    }
