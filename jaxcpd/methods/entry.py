"""The way into every method: checked tables, gaps and precision, then the method's `run`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, TypeVar

import jax
import numpy as np

from jaxcpd.inputs import options
from jaxcpd.inputs.gaps import MISSING, Gapless, without_gaps
from jaxcpd.inputs.table import Series, Table, as_series, as_table
from jaxcpd.methods.result import Result
from jaxcpd.result.findings import located_in
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.runtime.placement import Placement

Item = TypeVar("Item")
Chosen = TypeVar("Chosen", bound="Settings")
Run = Callable[[Sequence[Series], Chosen, Placement], list[Result]]

LARGEST_RANGE = 200  # in typical steps; beyond these float32 loses the noise
LARGEST_SUM = 2e7
IN_FLOAT32 = "Computed in float32."
IN_FLOAT64 = "The range of the data is too wide for float32, so it ran in float64 on the CPU."


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of each method's options, which check themselves."""

    missing: str = "error"
    progress: bool | None = None
    check_assumptions: bool = True  # off for a caller that allows for the noise itself
    reads_device_arrays: ClassVar[bool] = False

    def __post_init__(self) -> None:
        options.choice("missing", self.missing, MISSING)
        vars(self).update(progress=options.optional_flag("progress", self.progress))


def run_one(run: Run[Chosen], X: Any, y: Any, settings: Chosen, placement: Placement) -> Result:
    """Run a method on one series. Across processes, X is this process's columns."""
    if (own := getattr(X, "addressable_shards", ())) and not X.is_fully_addressable:
        X = np.hstack([s.data for s in sorted(own, key=lambda s: s.index[-1].start or 0)])
    return run_all(run, {"X": (X, y)}, settings, placement)[0]


def run_all(
    run: Run[Chosen], data: Mapping[str, tuple[Any, Any]], settings: Chosen, placement: Placement
) -> list[Result]:
    """`data` has each (X, y) under the name that the user knows X by."""
    devices, gaps = placement.devices, settings.missing != "error"
    stays = settings.reads_device_arrays and placement.accelerated and not gaps
    with devices.sharing_errors():
        if gaps and devices.distributed:
            raise ValueError("Across processes, remove the missing values before the call.")
        given = [as_series(X, y, name, gaps, stays) for name, (X, y) in data.items()]
    if devices.distributed:
        _require_agreement(devices, given[0].X, settings)
    filled = [without_gaps(series, settings.missing) if gaps else None for series in given]
    batch = [series if f is None else f.series for series, f in zip(given, filled, strict=True)]
    tables = (table for series in batch for table in series if table)
    too_wide = placement.accelerated and bool(devices.max(any(map(_needs_double, tables))))
    if too_wide:
        placement, batch = placement.on_cpu(), [Series(as_table(X), y) for X, y in batch]
    with placement.active():
        results = run(batch, settings, placement)
    if devices.distributed:
        results = [_of_all_columns(result, devices) for result in results]
    each = zip(results, filled, given, strict=True)
    results = [r if f is None else _on_all_rows(r, f, series) for r, f, series in each]
    if too_wide:
        return [replace(r, notes=(*r.notes, IN_FLOAT64)) for r in results]
    if placement.accelerated:
        return [replace(r, approximations=(*r.approximations, IN_FLOAT32)) for r in results]
    return results


def in_groups(
    items: Sequence[Item], keys: Sequence[Any], run: Callable[[list[Item]], list[Result]]
) -> list[Result]:
    """Run once for the items of each key, which can share device calls. Keep their order."""
    members: dict[Any, list[int]] = {}
    for index, key in enumerate(keys):
        members.setdefault(key, []).append(index)
    results: dict[int, Result] = {}
    for indices in members.values():
        results.update(zip(indices, run([items[i] for i in indices]), strict=True))
    return [results[index] for index in range(len(items))]


def _require_agreement(devices: DeviceGroup, table: Table, settings: Settings) -> None:
    given = vars(settings) | {"rows": table.shape[0], "progress": None}
    first, *others = devices.gather({k: v for k, v in given.items() if isinstance(v, str | Real)})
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


def _of_all_columns(result: Result, devices: DeviceGroup) -> Result:
    """Each process holds some of the columns, and none holds the data."""
    (n, p), names = result.shape, devices.gather(result.column_names)
    joined = None if None in names else tuple(name for own in names for name in own or ())
    return replace(result, shape=(n, int(devices.sum(p))), column_names=joined, _observed=None)


def _on_all_rows(result: Result, gapless: Gapless, series: Series) -> Result:
    """Put positions and residuals back among the rows that were dropped."""
    n, rows = series.X.shape[0], gapless.rows
    residuals = np.full((n, result.residuals().size // len(rows)), np.nan)
    residuals[rows] = result.residuals().reshape(len(rows), -1)
    if series.y is None:
        residuals[np.isnan(series.X.values)] = np.nan
    located = located_in(series, rows[result.change_points], residuals)
    located["_observed"] = replace(located["_observed"], gapless=(result, rows))
    return replace(
        result,
        notes=gapless.notes + result.notes,
        approximations=gapless.approximations + result.approximations,
        details=result.details.among(np.append(rows, n)),
        **located,
    )
