"""The metrics of every method on some replications of a design, and those that fail."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.inference.agreement import Agreement
from jaxcpd.inputs import options
from jaxcpd.methods.batch.method import batch
from jaxcpd.methods.result import Result
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.studies.designs import Chunk, Design
from jaxcpd.studies.grid import Variant
from jaxcpd.studies.staleness import facts_of

METRICS = (
    "hausdorff", "f1", "precision", "recall", "adjusted_rand", "covering", "right_count",
    "n_changes", "seconds", "rejects",
)  # fmt: skip


class Run(NamedTuple):
    """One method on one replication. One that failed has NaN for every score, and no changes."""

    scores: dict[str, float]
    found: list[int] | None = None  # also None if it was stored before these were kept
    true: list[int] | None = None

    @property
    def has_failed(self) -> bool:
        return math.isnan(self.scores["n_changes"])


class Scored(NamedTuple):
    """One method on some replications."""

    runs: list[Run]
    facts: dict[str, Any]  # about the first one's result


@dataclass(frozen=True)
class Scorer:
    name: str
    design: Design
    metrics: Mapping[str, Callable[..., Any]]  # the user's
    margin: float
    devices: Any
    group: DeviceGroup
    counts_errors: bool

    def summary(self, replications: int) -> list[Any]:
        """Return that of the first sample that can be drawn."""
        for replication in range(replications):
            try:
                return self.design.summary(replication)
            except Exception as error:
                if not self.counts_errors or replication == replications - 1:
                    error.add_note(self._place(replication, None))
                    raise
        raise AssertionError("A study has at least one replication.")

    def __call__(self, replications: Sequence[int], methods: list[Variant]) -> list[Scored]:
        """Score a chunk. If it raises, halve it until the replication at fault is alone."""
        method = None
        try:
            with self.group.sharing_errors():
                samples = self.design.draw(replications)
                true = _checked(samples.change_points, samples.lengths)
            scored = []
            for method in methods:
                scored.append(self._of_method(method.function, samples, true))
            return scored
        except Exception as error:
            if len(replications) == 1 and not self.counts_errors:
                error.add_note(self._place(replications[0], method))
                raise

        if len(replications) > 1:
            middle = len(replications) // 2
            halves = self(replications[:middle], methods), self(replications[middle:], methods)
            return [Scored(a.runs + b.runs, a.facts) for a, b in zip(*halves, strict=True)]
        if len(methods) == 1:
            return [Scored([Run(dict.fromkeys([*METRICS, *self.metrics], math.nan))], {})]
        return [self(replications, [method])[0] for method in methods]

    def _place(self, replication: int, method: Variant | None) -> str:
        cause = "The design" if method is None else f"The method {method.name} on the design"
        seed = self.design.seed_of(replication)
        return (
            f"{cause} {self.name} raised this in replication {replication}, with the seed {seed}. "
            'To count it as failed and go on, pass errors="count".'
        )

    def _of_method(self, method: Callable[..., Any], samples: Chunk, true: list[Ints]) -> Scored:
        started = time.perf_counter()
        results = batch(method, samples.Xs, samples.ys, devices=self.devices, progress=False)
        seconds = (time.perf_counter() - started) / len(results)
        found = _checked(results, samples.lengths)
        agreement = Agreement(true, found, samples.lengths)
        counts = agreement.found_counts
        columns: list[Any] = [agreement.hausdorff(), *agreement.matching(self.margin)]
        columns += [agreement.adjusted_rand(), agreement.covering()]
        columns += [counts == agreement.true_counts, counts, [seconds] * len(counts), counts > 0]
        if self.metrics:
            pairs = list(zip(results, samples.on_host(true), strict=True))
            columns += [[self._value(name, *pair) for pair in pairs] for name in self.metrics]
        names = [*METRICS, *self.metrics]
        each = zip(np.array(columns, float).T.tolist(), found, true, strict=True)
        runs = [Run(dict(zip(names, x, strict=True)), a.tolist(), b.tolist()) for x, a, b in each]
        return Scored(runs, facts_of(results[0]))

    def _value(self, name: str, result: Any, sample: Any) -> float:
        try:
            value = self.metrics[name](result, sample)
            if value is not None and (
                np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf"
            ):
                raise ValueError(f"A metric must return one number, or None; got {value!r:.60}.")
        except Exception as error:
            error.add_note(f"It comes from the metric {name!r}.")
            raise
        return math.nan if value is None else float(np.asarray(value).item())


def _checked(each: Sequence[Any], lengths: Sequence[int]) -> list[Ints]:
    """Return each series' change points. Most are in order already, which one look shows."""
    points = [x.change_points if isinstance(x, Result) else x for x in each]
    if all(type(x) is np.ndarray and x.ndim == 1 and x.dtype.kind == "i" for x in points):
        every, counts = np.concatenate(points), list(map(len, points))
        edges = np.cumsum([0, *lengths])
        are_inside = ((every > 0) & (every < np.repeat(lengths, counts))).all()
        if are_inside and (np.diff(every + edges[:-1].repeat(counts)) > 0).all():
            return points
    return [
        options.change_points("change_points", *pair) for pair in zip(points, lengths, strict=True)
    ]
