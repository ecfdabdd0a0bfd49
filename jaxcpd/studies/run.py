"""`study`: designs by methods by replications, as one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from jaxcpd.hints import Devices
from jaxcpd.inputs import options
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import Advance, part_of, progress_bar
from jaxcpd.runtime.threads import jax_settings_now
from jaxcpd.studies import tables
from jaxcpd.studies.checkpoint import Checkpoint
from jaxcpd.studies.designs import design_of
from jaxcpd.studies.fingerprint import fingerprint, is_library_alone
from jaxcpd.studies.grid import Variant, named, on_grid
from jaxcpd.studies.ledger import Ledger
from jaxcpd.studies.scoring import METRICS, Scorer

if TYPE_CHECKING:
    import pandas as pd

LABELS = {"design", "method", "replication", "replications", "seed", "failed"}

# One function, several, or several by name.
Functions = Callable[..., Any] | Sequence[Callable[..., Any]] | Mapping[str, Callable[..., Any]]


def study(
    design: Functions,
    methods: Functions,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    metrics: Functions | None = None,
    replications: int = 100,
    seed: int = 0,
    margin: float = 5,
    errors: Literal["raise", "count"] = "raise",
    per_replication: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    chunk_size: int | None = None,
    devices: Devices = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Run every method on every design, and return a row of mean metrics for each pair.

    Each metric has its standard error beside it, as `f1_se`. `rejects` is the share of runs with
    any change, and so the size or the power. `seconds` is per series, with compilation included.
    Where only one of the two sets of changes is empty, `hausdorff` is n.

    Args:
        design: A function of `seed=` that returns (X, y, change_points), as those of
            `jaxcpd.simulate` do; or a list of them, or a dict that names them. A function that
            takes `key=` and no seed is traced by JAX, and draws whole chunks on the device.
        methods: A function of X, or of X and y, that returns a `Result` or change points; or a
            list or a dict of them. Set options with `functools.partial`, which keeps batching.
        grid: The values of some parameters of the designs, or options of the methods. Every
            combination is run, and each gets a column. A name that both take goes to the designs,
            unless it is written as "method.noise".
        metrics: Further columns by name, each a function of (result, sample) that returns a
            number. NaN and None are left out of its mean.
        replications, seed: Replication i depends on `seed` and i alone.
        margin: For `f1`, `precision` and `recall`.
        errors: "raise" names the design, method and seed of a replication that raises. "count"
            goes on, leaves it out of the means, and adds the column `failed`.
        per_replication: Return a row for each replication, with its seed and the changes `found`
            and `true`, in place of the means.
        checkpoint: A file in which finished replications are kept, so that the study can resume,
            or grow: only what it lacks is computed. With functions of your own, one stored
            replication is run again first, to see that nothing has changed.
        chunk_size: How many series are in memory at once; by default about 32 MB of them, or
            from keys what the device holds.
        devices: As in `batch`.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A pandas frame with a row for each design and method, or for each replication.

    >>> from functools import partial
    >>> import jaxcpd as cpd
    >>> table = study(partial(cpd.simulate.mean, size=5), [cpd.pelt, cpd.binseg], replications=10)
    >>> table[["method", "f1"]]
       method   f1
    0    pelt  1.0
    1  binseg  1.0
    """
    placement = place(devices=devices)
    group = placement.devices
    with group.sharing_errors():
        functions = named("design", design), named("methods", methods)
        own_metrics = _checked_metrics(metrics)
        count = options.integer("replications", replications, 1)
        seed = options.integer("seed", seed, 0)
        margin = options.number("margin", margin, 0)
        chunk_size = options.optional_integer("chunk_size", chunk_size, 1)
        counts_errors = options.choice("errors", errors, ["raise", "count"]) == "count"
        per_replication = options.flag("per_replication", per_replication)
        grid, names = grid or {}, [*METRICS, *own_metrics]
        designs, variants = on_grid(*functions, grid, LABELS | {*names})
        shared = own_metrics, margin, devices, group, counts_errors
        scorers = [Scorer(x.name, design_of(x.function, seed), *shared) for x in designs]
        firsts = [scorer.summary(count) for scorer in scorers]
        store = None
        if checkpoint is not None and group.rank == 0:
            parts = _fingerprints(designs, firsts, variants, own_metrics)
            store = Checkpoint(checkpoint, parts | {"seed": seed, "margin": margin})
    ledger = Ledger(store, group, needs_changes=per_replication)
    if jax_settings_now()[0] and group.gather(store is not None and store.first_version < 3)[0]:
        pairs = zip(scorers, designs, strict=True)
        scorers = [replace(x, design=design_of(y.function, seed, is_double=True)) for x, y in pairs]
        for scorer in scorers:
            scorer.summary(count)

    used = [*(x.function for x in (*designs, *variants)), *own_metrics.values()]
    for scorer in () if all(map(is_library_alone, used)) else scorers:
        ledger.require_fresh(scorer, variants)
    with progress_bar("study", options.optional_flag("progress", progress)) as advance:
        for scorer in scorers:
            of_run = part_of(advance, 1 / (count * len(designs) * len(variants)))
            work = ledger, scorer, variants, count, chunk_size, placement, of_run
            placement.retried(partial(_complete, *work))

    cells = [
        tables.Cell(x, method, [ledger.runs[x.name, method.name][i] for i in range(count)])
        for x in designs
        for method in variants
    ]
    if per_replication:
        seeds = {x.name: list(map(x.design.seed_of, range(count))) for x in scorers}
        return tables.of_replications(cells, list(grid), names, seeds)
    return tables.of_means(cells, list(grid), names, counts_errors)


def _complete(
    ledger: Ledger,
    scorer: Scorer,
    methods: list[Variant],
    count: int,
    chunk_size: int | None,
    placement: Placement,
    advance: Advance,
) -> None:
    """Run what one design lacks of so many replications. `advance` counts the runs."""
    size = chunk_size or -int(placement.devices.max(-scorer.design.chunk_size(placement)))
    waiting = ledger.waiting(scorer, methods, count)
    advance(count * len(methods) - sum(len(some) * len(lacking) for some, lacking in waiting))
    for some, lacking in waiting:
        for first in range(0, len(lacking), size):
            ledger.add(scorer, some, chunk := lacking[first : first + size])
            advance(len(some) * len(chunk))


def _checked_metrics(metrics: Any) -> dict[str, Callable[..., Any]]:
    own = {} if metrics is None or metrics == {} else named("metrics", metrics)
    errors = {f"{name}_se" for name in (*METRICS, *own)}
    if taken := own.keys() & {*LABELS, *METRICS, *errors, "found", "true"}:
        raise ValueError(f"metrics has {min(taken)!r}, which is a column of the table. Rename it.")
    return own


def _fingerprints(
    designs: list[Variant], firsts: list[Any], methods: list[Variant], metrics: dict[str, Any]
) -> dict[str, Any]:
    """Describe each part by name. A design also has the summary of its first sample."""
    described = zip(designs, fingerprint([x.function for x in designs]), firsts, strict=True)
    return {
        "designs": {design.name: [code, first] for design, code, first in described},
        "methods": fingerprint({method.name: method.function for method in methods}),
        "metrics": fingerprint(metrics),
    }
