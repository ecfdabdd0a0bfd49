"""`study`: designs by methods by replications, as one table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxcpd.hints import Devices
from jaxcpd.inputs import options
from jaxcpd.runtime.placement import place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.runtime.threads import jax_settings_now
from jaxcpd.studies import tables
from jaxcpd.studies.checkpoint import Checkpoint
from jaxcpd.studies.designs import design_of
from jaxcpd.studies.fingerprint import fingerprint, is_library_alone
from jaxcpd.studies.scoring import METRICS, Scorer
from jaxcpd.studies.staleness import require_fresh

if TYPE_CHECKING:
    import pandas as pd

TAKEN = {"design", "method", "replication", "replications", "seed", "failed", *METRICS}

# One function, several, or several by name.
Functions = Callable[..., Any] | Sequence[Callable[..., Any]] | Mapping[str, Callable[..., Any]]


def study(
    design: Functions,
    methods: Functions,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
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

    Each metric has its standard error beside it, as `f1_se`. `seconds` is per series, with
    compilation included. Where only one of the two sets of changes is empty, `hausdorff` is n.

    Args:
        design: A function of `seed=` that returns (X, y, change_points), as those of
            `jaxcpd.simulate` do; or a list of them, or a dict that names them. A function that
            takes `key=` and no seed is traced by JAX, and draws whole chunks on the device.
        methods: A function of X, or of X and y, that returns a `Result` or change points; or a
            list or a dict of them. Set options with `functools.partial`, which keeps batching.
        grid: The values of some of the designs' parameters. Every combination is run, and each
            parameter gets a column.
        replications, seed: Replication i depends on `seed` and i alone.
        margin: For `f1`, `precision` and `recall`.
        errors: "raise" names the design, method and seed of a replication that raises. "count"
            goes on, leaves it out of the means, and adds the column `failed`.
        per_replication: Return a row for each replication, with its seed, in place of the means.
        checkpoint: A file in which finished replications are kept, so that the study can resume.
            One of them is run again first, to see that nothing has changed.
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
        designs, methods = _named("design", design), _named("methods", methods)
        count = options.integer("replications", replications, 1)
        seed = options.integer("seed", seed, 0)
        margin = options.number("margin", margin, 0)
        chunk_size = options.optional_integer("chunk_size", chunk_size, 1)
        counts_errors = options.choice("errors", errors, ["raise", "count"]) == "count"
        per_replication = options.flag("per_replication", per_replication)
        designs, labels = _on_grid(designs, grid or {})
        scorers = [
            Scorer(name, design_of(function, seed), methods, margin, devices, group, counts_errors)
            for name, function in designs.items()
        ]
        firsts = [scorer.summary(count) for scorer in scorers]
        store = None
        if checkpoint is not None and group.rank == 0:
            parts = {"designs": [list(designs), fingerprint(list(designs.values())), firsts]}
            parts["methods"] = [list(methods), fingerprint(list(methods.values()))]
            sizes = {"replications": count, "seed": seed, "margin": margin}
            store = Checkpoint(checkpoint, parts | sizes)
        finished = store.load() if store else {}
    scores = group.gather(finished)[0]
    is_pinned = all(map(is_library_alone, [*designs.values(), *methods.values()]))
    if jax_settings_now()[0] and group.gather(store is not None and store.version < 3)[0]:
        in_x64 = (design_of(function, seed, is_double=True) for function in designs.values())
        scorers = [
            replace(x, design=design_in_x64)
            for x, design_in_x64 in zip(scorers, in_x64, strict=True)
        ]
        for scorer in scorers:
            scorer.summary(count)

    with progress_bar("study", options.optional_flag("progress", progress)) as advance:
        advance(len(scores) / (count * len(designs)))
        for index, scorer in enumerate(scorers):
            size = chunk_size or -int(group.max(-scorer.design.chunk_size(placement)))
            waiting = [i for i in range(count) if (index, i) not in scores]
            if len(waiting) < count and not is_pinned:
                done = min(set(range(count)) - set(waiting))
                probe, old = group.gather(store and store.probe(index))[0] or (done, None)
                again, facts = scorer([probe])
                with group.sharing_errors():
                    if store:
                        pairs = list(zip(old or facts, facts, strict=True))
                        require_fresh(store, scores[index, probe], again[0], pairs)
            for chunk in (waiting[first : first + size] for first in range(0, len(waiting), size)):
                accuracies, facts = scorer(chunk)
                scores |= (
                    new := {(index, i): row for i, row in zip(chunk, accuracies, strict=True)}
                )
                with group.sharing_errors():
                    if store:
                        store.save(new, facts)
                advance(len(chunk) / (count * len(designs)))
    values = np.array([[scores[index, i] for i in range(count)] for index in range(len(designs))])
    if per_replication:
        seeds = [list(map(scorer.design.seed_of, range(count))) for scorer in scorers]
        return tables.of_replications(labels, list(methods), values, seeds)
    return tables.of_means(labels, list(methods), values, counts_errors or np.isnan(values).any())


def _on_grid(
    designs: dict[str, Callable[..., Any]], grid: Any
) -> tuple[dict[str, Callable[..., Any]], tables.Labels]:
    """Return each design at each combination of the grid's values, by name; and their labels."""
    if not isinstance(grid, Mapping) or not all(map(_is_list, grid.values())):
        raise ValueError(
            f'grid must be a dict of lists, such as {{"n": [50, 99]}}; got {grid!r:.60}.'
        )
    if taken := TAKEN & grid.keys():
        raise ValueError(f"grid has {min(taken)!r}, which is a column of the table. Rename it.")
    named, labels = {}, []
    for name, *values in product(designs, *grid.values()):
        parameters = dict(zip(grid, values, strict=True))
        named[f"{name} at {parameters}" if parameters else name] = (
            partial(designs[name], **parameters) if parameters else designs[name]
        )
        labels.append({"design": name} | parameters)
    if len(named) != len(labels) or not named:
        raise ValueError("grid must give each parameter at least one value, and none twice.")
    return named, labels


def _is_list(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str)


def _named(name: str, given: Any) -> dict[str, Callable[..., Any]]:
    def title(function: Any) -> str:
        if hasattr(function, "func"):
            given = ", ".join(f"{key}={value!r}" for key, value in function.keywords.items())
            return f"{title(function.func)}({given})"
        return getattr(function, "__name__", type(function).__name__)

    members = list(given.values()) if isinstance(given, Mapping) else given
    listed = list(members) if isinstance(members, list | tuple) else [members]
    if not listed or not all(map(callable, listed)):
        raise ValueError(
            f"{name} must be a function, or a list or dict of functions; got {given!r:.60}."
        )
    titles = list(map(str, given)) if isinstance(given, Mapping) else list(map(title, listed))
    if len(set(titles)) < len(titles):
        raise ValueError(f"{name} has two functions of one name. Name them in a dict.")
    return dict(zip(titles, listed, strict=True))
