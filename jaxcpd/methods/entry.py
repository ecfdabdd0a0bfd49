"""The way into every method: checked tables, gaps and precision, then the method's `run`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcpd.inference.assumptions import check_order, warn
from jaxcpd.inputs import integers, options
from jaxcpd.inputs.gaps import MISSING, Gapless, without_gaps
from jaxcpd.inputs.stack import Stack, fits_as_stack
from jaxcpd.inputs.table import Series, Table, as_series
from jaxcpd.inputs.weights import weighted
from jaxcpd.messages import Option, worded
from jaxcpd.methods.result import Result
from jaxcpd.result.findings import Remarks, located_in
from jaxcpd.result.observed import Reduced
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.devices import DeviceGroup, local_cpu, whole
from jaxcpd.runtime.placement import IN_FLOAT32, IN_FLOAT64, NeedsFloat64, Placement

Item = TypeVar("Item")
Chosen = TypeVar("Chosen", bound="Settings")
Run = Callable[[Sequence[Series], Chosen, Placement], list[Result]]

SMALL_CELLS = 1 << 14  # a CPU is done with so few before an accelerator has had its first calls


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of each method's options, which check themselves."""

    missing: str = "error"
    progress: bool | None = None
    check_assumptions: bool = True  # off for a caller that allows for the noise itself

    def __post_init__(self) -> None:
        options.choice("missing", self.missing, MISSING)
        vars(self).update(progress=options.optional_flag("progress", self.progress))

    @property
    def reads_stacks(self) -> bool:
        """Whether `run` can take a `Stack`, whose data never visits the host."""
        return False

    @property
    def reads_labels(self) -> bool:
        """Whether columns of text are categories."""
        return False

    @property
    def reads_nested(self) -> bool:
        """Whether a row may be any array, or a dict of arrays."""
        return False

    @property
    def uses_all_cores(self) -> bool:
        """Whether `run` shares a batch among the cores itself, so that more threads would wait."""
        return False

    def reads_in_place(self, shape: tuple[int, ...]) -> bool:
        """Whether `run` reads one table of this shape on the device where it lies."""
        return False

    def keeps_gaps(self, table: Table) -> bool:
        """Whether `run` leaves out each missing cell by itself, and not its row."""
        return False

    def admitted(self, series: Series) -> Series:
        """Refuse weights or an offset that the method cannot use."""
        return series

    def marked(self, series: Series) -> Series:
        """Note any rows that an option names, before gaps move them."""
        return series

    def pooled(self, series: Series) -> Gapless | None:
        """Return the series with fewer rows, if the method takes some of them together."""
        return None

    def idle(self) -> dict[str, str]:
        """Return the options that play no part beside the others, each with the reason."""
        return {}

    def warn_of_idle(self) -> tuple[str, ...]:
        """Warn of each idle option that was given, and return the same words for the notes."""
        return tuple(
            idle_note(name, reason)
            for name, reason in self.idle().items()
            if not np.array_equal(getattr(self, name), getattr(type(self), name))
        )

    def suits_a_cpu(self, count: int, cells: int) -> bool:
        """Whether so many series, of so many cells in all, leave an accelerator mostly idle."""
        return cells <= SMALL_CELLS

    def settled(self, placement: Placement, shapes: Sequence[tuple[int, ...]]) -> Placement:
        """Make the choice of device, if the user left it open."""
        if not (placement.accelerated and placement.automatic):
            return placement
        cells = sum(map(math.prod, shapes))
        to_cpu = self.suits_a_cpu(len(shapes), cells) and local_cpu() is not None
        return replace(placement.on_cpu() if to_cpu else placement, automatic=False)


def idle_note(option: str, reason: str) -> str:
    """Warn that an option plays no part, and return those words. The `reason` is a template."""
    note = worded("{} plays no part {}.", Option(option), worded(reason))
    warn(note)
    return note


class Given(NamedTuple):
    """One series as the user passed it."""

    X: Any
    y: Any = None
    weights: Any = None
    offset: Any = None


def run_one(
    run: Run[Chosen],
    X: Any,
    y: Any,
    settings: Chosen,
    placement: Placement,
    weights: Any = None,
    offset: Any = None,
) -> Result:
    """Run a method on one series. Across processes, X is this process's columns."""
    if placement.devices.distributed and not getattr(X, "is_fully_addressable", True):
        X, placement = _own_columns(X, placement)
    with placement.devices.sharing_errors():
        series = admitted("X", Given(X, y, weights, offset), settings, placement)
    return run_all(run, [series], settings, placement)[0]._built()


def admitted(name: str, passed: Given, settings: Settings, placement: Placement) -> Series:
    """Check one series, whose X the user knows by this `name`."""
    X, y, weights, offset = passed
    gaps, is_plain = settings.missing != "error", weights is None and offset is None
    if gaps and placement.devices.distributed:
        raise ValueError("Across processes, remove the missing values before the call.")
    stays = is_plain and can_stay(getattr(X, "shape", ()), settings, placement)
    series = as_series(X, y, name, gaps, stays, settings.reads_labels, settings.reads_nested)
    return series if is_plain else settings.admitted(weighted(series, weights, offset, gaps))


def can_stay(shape: tuple[int, ...], settings: Settings, placement: Placement) -> bool:
    """Tell whether the method can read a JAX array of this shape where it lies."""
    if not placement.accelerated or placement.devices.distributed or settings.missing != "error":
        return False
    return settings.reads_stacks or settings.reads_in_place(shape)


def run_all(
    run: Run[Chosen], given: Sequence[Series], settings: Chosen, placement: Placement
) -> list[Result]:
    """Run a method on series that were `admitted`. The result of a private one may be deferred."""
    devices, gaps = placement.devices, settings.missing != "error"
    if devices.distributed:
        _require_agreement(devices, given[0].X, settings)
    notes = settings.warn_of_idle()
    given = list(map(settings.marked, given))
    filled = [
        without_gaps(x, settings.missing, settings.keeps_gaps(x.X)) if gaps else None for x in given
    ]
    complete = _reduced(given, filled)
    means = list(map(settings.pooled, complete))
    batch = _reduced(complete, means)
    for series, of_means in zip(given, means, strict=True):
        check_order(series if of_means is None else of_means.series)
    placement = settings.settled(placement, [X.shape for X, _ in batch])
    try:
        results = _placed(run, batch, settings, placement)
    except NeedsFloat64:
        placement = placement.in_float64()
        results, notes = _placed(run, batch, settings, placement), (*notes, IN_FLOAT64)
    if devices.distributed:
        results = [_of_all_columns(result, devices) for result in results]
    for reductions, wholes in (means, complete), (filled, given):
        each = zip(results, reductions, wholes, strict=True)
        results = [r if f is None else _on_all_rows(r, f, series) for r, f, series in each]
    remarks = Remarks((IN_FLOAT32,) * (placement.dtype is np.float32), notes, placement.recorded())
    precise = replace(remarks, approximations=())  # a wide table may have left float32 by itself

    def with_remarks(result: Result) -> Result:
        return result._with(precise if IN_FLOAT64 in result.notes else remarks)

    def finished(result: Result, series: Series) -> Result:
        result = (result if series.is_private else result._built())._then(with_remarks)
        if not (series.X.origins or (series.y and series.y.origins)):
            return result
        each = (integers.note_on(x.origins, x.names, x.name) for x in filter(None, series))
        return result._with(Remarks(notes=sum(each, ())))

    return list(map(finished, results, given))


def _reduced(batch: Sequence[Series], reductions: list[Gapless | None]) -> list[Series]:
    return [x if f is None else f.series for x, f in zip(batch, reductions, strict=True)]


def _placed(
    run: Run[Chosen], batch: Sequence[Series], settings: Chosen, placement: Placement
) -> list[Result]:
    def as_stack(alike: list[Series]) -> list[Result]:
        is_plain = all(X.weights is None for X, _ in alike)
        if is_plain and fits_as_stack(alike, placement):
            return run(Stack.of(alike, placement), settings, placement)
        if len(alike) > 1 and is_plain and fits_as_stack(alike[:1], placement):
            return as_stack(alike[: len(alike) // 2]) + as_stack(alike[len(alike) // 2 :])
        return run([series.on_host() for series in alike], settings, placement)

    def attempt() -> list[Result]:
        if placement.accelerated and settings.reads_stacks and not placement.devices.distributed:
            # Lengths within a factor of four share a stack, so that little of it is padding.
            shapes = [X.shape for X, _ in batch]
            keys = {(n, p): (bucket(n + 1).bit_length() // 2, p) for n, p in set(shapes)}
            return in_groups(batch, [keys[shape] for shape in shapes], as_stack)
        in_place = placement.accelerated and all(settings.reads_in_place(X.shape) for X, _ in batch)
        return run(batch if in_place else [x.on_host() for x in batch], settings, placement)

    with placement.active():
        return placement.retried(attempt)


def _own_columns(X: jax.Array, placement: Placement) -> tuple[NDArray, Placement]:
    """Return this process's share of a global array. Whole columns stay where they are."""
    devices, p = placement.devices, X.shape[1] if X.ndim == 2 else 1
    if p < devices.size:
        return whole(X), replace(placement, devices=DeviceGroup(devices.local))
    parts = {shard.index[1].indices(p)[:2]: shard.data for shard in X.addressable_shards}
    spans = [span for of_process in devices.gather(sorted(parts)) for span in of_process]
    has_all_rows = X.sharding.shard_shape(X.shape)[0] == len(X)
    if has_all_rows and spans == sorted(set(spans)):
        return np.hstack([parts[span] for span in sorted(parts)]), placement
    return np.array_split(whole(X), devices.size, axis=1)[devices.rank], placement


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


def _of_all_columns(result: Result, devices: DeviceGroup) -> Result:
    """Each process holds some of the columns, and none holds the data."""
    (n, p), names = result.shape, devices.gather(result.column_names)
    joined = (
        None if None in names else tuple(name for of_process in names for name in of_process or ())
    )
    return replace(result, shape=(n, int(devices.sum(p))), column_names=joined, _observed=None)


def is_inconclusive(result: Result, kept: int, n: int) -> bool:
    """Whether no change was found where gaps had left few of the n rows."""
    return 2 * kept < n and len(result.change_points) == 0


def _on_all_rows(result: Result, gapless: Gapless, series: Series) -> Result:
    """Put positions and residuals back among the rows that were dropped or pooled."""
    n, rows = series.X.shape[0], gapless.rows
    residuals = np.full((n, result.residuals().size // len(rows)), np.nan)
    residuals[rows] = result.residuals().reshape(len(rows), -1)
    if gapless.are_means:
        fitted = gapless.series.X.values - residuals[rows]
        residuals = series.X.values - fitted.repeat(np.diff(rows, append=n), axis=0)
    elif series.y is None and residuals.shape == series.X.shape:
        residuals[np.isnan(series.X.values)] = np.nan
    located = located_in(series, rows[result.change_points], residuals)
    reduced = Reduced(result, rows, gapless.are_means)
    located["_observed"] = replace(located["_observed"], gapless=reduced)
    notes = gapless.notes + result.notes
    if not gapless.are_means and is_inconclusive(result, len(rows), n):
        notes += (f"Only {len(rows):,} of {n:,} rows were left, so a change may have been lost.",)
        warn(notes[-1])
    return replace(
        result,
        outliers=rows[result.outliers],
        notes=notes,
        approximations=gapless.approximations + result.approximations,
        details=result.details.among(np.append(rows, n)),
        **located,
    )
