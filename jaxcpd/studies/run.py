"""`study`: designs by methods by replications, as one table."""

import time
from collections.abc import Callable, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcpd import metrics
from jaxcpd.arrays import Floats
from jaxcpd.inputs import options
from jaxcpd.methods.batch import batch
from jaxcpd.runtime.placement import place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.studies.checkpoint import Checkpoint
from jaxcpd.studies.designs import Chunk, design_of
from jaxcpd.studies.fingerprint import fingerprint, is_library_alone
from jaxcpd.studies.staleness import facts_of, require_fresh

if TYPE_CHECKING:
    import pandas as pd

METRICS = (
    "hausdorff", "f1", "precision", "recall", "adjusted_rand", "covering", "right_count",
    "n_changes", "seconds",
)  # fmt: skip


def study(
    design: Any,
    methods: Any,
    *,
    replications: int = 100,
    seed: int = 0,
    margin: float = 5,
    checkpoint: Any = None,
    chunk_size: int | None = None,
    devices: Any = None,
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
        replications, seed: Replication i depends on `seed` and i alone.
        margin: For `f1`, `precision` and `recall`.
        checkpoint: A file in which finished replications are kept, so that the study can resume.
            One of them is run again first, to see that nothing has changed.
        chunk_size: How many series are in memory at once; by default about 32 MB of them, or
            from keys what the device holds.
        devices: As in `batch`.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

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
        sources = [design_of(function, seed) for function in designs.values()]
        firsts = [source.summary for source in sources]
        store = None
        if checkpoint is not None and group.rank == 0:
            parts = {"designs": [list(designs), fingerprint(list(designs.values())), firsts]}
            parts["methods"] = [list(methods), fingerprint(list(methods.values()))]
            sizes = {"replications": count, "seed": seed, "margin": margin}
            store = Checkpoint(checkpoint, parts | sizes)
        finished = store.load() if store else {}
    scores = group.gather(finished)[0]
    is_pinned = all(map(is_library_alone, [*designs.values(), *methods.values()]))

    def evaluated(samples: Chunk) -> tuple[Floats, list[dict[str, Any]]]:
        by_method, facts = zip(
            *(_scores(x, samples, margin, devices) for x in methods.values()), strict=True
        )
        return np.stack(by_method, axis=1), list(facts)

    with progress_bar("study", options.optional_flag("progress", progress)) as advance:
        advance(len(scores) / (count * len(designs)))
        for index, source in enumerate(sources):
            size = chunk_size or -int(group.max(-source.chunk_size(placement)))
            waiting = [i for i in range(count) if (index, i) not in scores]
            if len(waiting) < count and not is_pinned:
                done = min(set(range(count)) - set(waiting))
                probe, old = group.gather(store and store.probe(index))[0] or (done, None)
                again, facts = evaluated(source.draw([probe]))
                with group.sharing_errors():
                    if store:
                        pairs = list(zip(old or facts, facts, strict=True))
                        require_fresh(store, scores[index, probe], again[0], pairs)
            for chunk in (waiting[first : first + size] for first in range(0, len(waiting), size)):
                with group.sharing_errors():
                    samples = source.draw(chunk)
                found, facts = evaluated(samples)
                scores |= (new := {(index, i): row for i, row in zip(chunk, found, strict=True)})
                with group.sharing_errors():
                    if store:
                        store.save(new, facts)
                advance(len(chunk) / (count * len(designs)))
    values = np.array([[scores[index, i] for i in range(count)] for index in range(len(designs))])
    return _table(list(designs), list(methods), values)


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


def _scores(
    method: Callable[..., Any], samples: Chunk, margin: float, devices: Any
) -> tuple[Floats, dict[str, Any]]:
    """Return the metrics of each series, and the facts about the first result."""
    started = time.perf_counter()
    results = batch(method, samples.Xs, samples.ys, devices=devices, progress=False)
    seconds = (time.perf_counter() - started) / len(results)

    def score(points: Any, n: int, result: Any) -> list[float]:
        true = options.change_points("change_points", points, n)
        found = options.change_points("change_points", result, n)
        matching = [f(true, found, margin) for f in (metrics.f1, metrics.precision, metrics.recall)]
        overlap = [metric(true, found, n) for metric in (metrics.adjusted_rand, metrics.covering)]
        counts = len(true) == len(found), len(found)
        return [metrics.hausdorff(true, found, n), *matching, *overlap, *counts, seconds]

    return np.array(list(map(score, samples.change_points, samples.lengths, results))), facts_of(
        results[0]
    )


def _table(designs: list[str], methods: list[str], values: Floats) -> "pd.DataFrame":
    """`values` is (design, replication, method, metric)."""
    import pandas as pd

    count = values.shape[1]
    table = pd.DataFrame(product(designs, methods), columns=["design", "method"])
    table["replications"] = count
    for name, scores in zip(METRICS, np.moveaxis(values, -1, 0), strict=True):
        table[name] = scores.mean(axis=1).ravel()
        if name != "seconds":  # a chunk's series share one time
            spread = scores.std(axis=1, ddof=1).ravel() if count > 1 else np.nan
            table[f"{name}_se"] = spread / count**0.5
    return table
