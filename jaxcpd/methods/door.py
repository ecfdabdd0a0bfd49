"""The way into every method: checked tables, gaps, devices and precision."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np

from jaxcpd.inputs import options
from jaxcpd.inputs.gaps import MISSING, Gapless, without_gaps
from jaxcpd.inputs.table import Table, as_table, paired
from jaxcpd.result.core import Result, located_in
from jaxcpd.runtime import backend, team

# A method for several series at once: their tables, their responses, and its options by name.
Together = Callable[..., list[Result]]
Item = TypeVar("Item")

LARGEST_RANGE = 200  # in typical steps; beyond these float32 loses the noise
LARGEST_SUM = 2e7
IN_FLOAT32 = "Computed in float32."
IN_FLOAT64 = "The range of the data is too wide for float32, so it ran in float64 on the CPU."


def enter(together: Together, X: Any, y: Any = None, devices: Any = None, **given: Any) -> Result:
    """Run a method on one series. Across processes, X is this process's columns."""
    own = getattr(X, "addressable_shards", ())
    crew = team.Team(tuple(s.device for s in own[:1])) if own else team.current()
    with team.using(crew if devices is None else team.Team.of(devices)) as crew:
        if own and not X.is_fully_addressable:
            X = np.hstack([s.data for s in sorted(own, key=lambda s: s.index[-1].start or 0)])
        return enter_all(together, [X], [y], ["X"], **given)[0]


def enter_all(
    together: Together,
    Xs: Sequence[Any],
    ys: Sequence[Any],
    names: Sequence[str],
    missing: str,
    **given: Any,
) -> list[Result]:
    crew, chosen = team.current(), backend.current()
    with crew.together():
        gaps = options.choice("missing", missing, MISSING) != "error"
        if gaps and crew.everyone:
            raise ValueError("Across processes, remove the missing values before the call.")
        stay = getattr(together, "reads_device_arrays", False) and not (chosen.uses_numpy or gaps)
        pairs = [
            paired(
                as_table(X, name, gaps, stay),
                None if y is None else as_table(y, name.replace("X", "y"), gaps),
            )
            for X, y, name in zip(Xs, ys, names, strict=True)
        ]
    if crew.everyone:
        _require_agreement(crew, pairs[0][0], given)
    filled = [without_gaps(*pair, missing) if gaps else None for pair in pairs]
    ready = [pair if f is None else (f.X, f.y) for pair, f in zip(pairs, filled, strict=True)]
    too_wide = chosen is backend.ACCELERATOR and bool(
        crew.max(any(_needs_double(t) for pair in ready for t in pair if t))
    )
    if too_wide:
        chosen, ready = backend.CPU, [(as_table(X), y) for X, y in ready]
    with backend.using(chosen), backend.working_precision():
        results = together(*zip(*ready, strict=True), **given)
    results = [
        r if f is None else _on_all_rows(r, f, *pair)
        for r, f, pair in zip(results, filled, pairs, strict=True)
    ]
    if too_wide:
        return [replace(r, notes=(*r.notes, IN_FLOAT64)) for r in results]
    if chosen is backend.ACCELERATOR:
        return [
            replace(r, approximations=tuple(dict.fromkeys([*r.approximations, IN_FLOAT32])))
            for r in results
        ]
    return results


def in_groups(
    items: Sequence[Item], key: Callable[[Item], Any], run: Callable[[list[Item]], list[Result]]
) -> list[Result]:
    """Run once for the items of each key, which can share device calls. Keep their order."""
    members: dict[Any, list[int]] = {}
    for index, item in enumerate(items):
        members.setdefault(key(item), []).append(index)
    results: dict[int, Result] = {}
    for indices in members.values():
        results.update(zip(indices, run([items[i] for i in indices]), strict=True))
    return [results[index] for index in range(len(items))]


def _require_agreement(crew: team.Team, table: Table, given: dict[str, Any]) -> None:
    plain = {k: v for k, v in given.items() if isinstance(v, str | int | float) and k != "progress"}
    first, *others = crew.gather({"rows": table.shape[0], **plain})
    for rank, other in enumerate(others, 1):
        for key in sorted(key for key in first | other if first.get(key) != other.get(key)):
            raise ValueError(
                f"Process 0 has {key}={first.get(key)} and process {rank} has {other.get(key)}."
            )


def _needs_double(table: Table) -> bool:
    values, n = table.values, table.shape[0]
    xp: Any = jax.numpy if isinstance(values, jax.Array) else np
    steps = abs(xp.diff(values[:: max(1, n // 64)].astype(float), axis=0))
    if len(steps) == 0:
        return False
    largest = steps.max(axis=0)
    typical = xp.median(xp.where(steps > 0, steps, largest[None]), axis=0)
    spread = values.max(axis=0).astype(float) - values.min(axis=0)
    extreme = (spread > 1e15) | (spread > 0) & (spread < 1e-15)
    return bool((extreme | (spread > typical * min(LARGEST_RANGE, LARGEST_SUM / n))).any())


def _on_all_rows(result: Result, gapless: Gapless, X: Table, y: Table | None) -> Result:
    """Put positions and residuals back among the rows that were dropped."""
    n, rows = X.shape[0], gapless.rows
    residuals = np.full((n, result.residuals().size // len(rows)), np.nan)
    residuals[rows] = result.residuals().reshape(len(rows), -1)
    if y is None:
        residuals[np.isnan(X.values)] = np.nan
    located = located_in(X, rows[result.change_points], residuals, y)
    located["_observed"] = replace(located["_observed"], gapless=(result, rows))
    return replace(
        result,
        notes=gapless.notes + result.notes,
        approximations=gapless.approximations + result.approximations,
        details=result.details.among(np.append(rows, n)),
        **located,
    )
