"""The metrics of every method on some replications of a design, and those that fail."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd import metrics
from jaxcpd.arrays import Floats
from jaxcpd.inputs import options
from jaxcpd.methods.batch.method import batch
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.studies.designs import Chunk, Design
from jaxcpd.studies.staleness import facts_of

METRICS = (
    "hausdorff", "f1", "precision", "recall", "adjusted_rand", "covering", "right_count",
    "n_changes", "seconds",
)  # fmt: skip

Scored = tuple[Floats, list[dict[str, Any]]]  # (replication, method, metric); each method's facts


@dataclass(frozen=True)
class Scorer:
    name: str
    design: Design
    methods: Mapping[str, Callable[..., Any]]
    margin: float
    devices: Any
    group: DeviceGroup
    counts_errors: bool  # if so, a replication that raises gets NaN for every metric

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

    def __call__(self, replications: Sequence[int]) -> Scored:
        return self._scored(replications, list(self.methods))

    def _scored(self, replications: Sequence[int], names: list[str]) -> Scored:
        """Score a chunk. If it raises, halve it until the replication at fault is alone."""
        name = None
        try:
            with self.group.sharing_errors():
                samples = self.design.draw(replications)
            scores, facts = [], []
            for name in names:
                own_scores, own_facts = self._of_method(self.methods[name], samples)
                scores.append(own_scores)
                facts.append(own_facts)
            return np.stack(scores, axis=1), facts
        except Exception as error:
            if len(replications) == 1 and not self.counts_errors:
                error.add_note(self._place(replications[0], name))
                raise

        if len(replications) > 1:
            middle = len(replications) // 2
            first, facts = self._scored(replications[:middle], names)
            second, _ = self._scored(replications[middle:], names)
            return np.concatenate([first, second]), facts
        if len(names) == 1:
            return np.full((1, 1, len(METRICS)), np.nan), [{}]
        each = [self._scored(replications, [name]) for name in names]
        return np.hstack([scores for scores, _ in each]), [facts for _, (facts,) in each]

    def _place(self, replication: int, method: str | None) -> str:
        cause = "The design" if method is None else f"The method {method} on the design"
        seed = self.design.seed_of(replication)
        return (
            f"{cause} {self.name} raised this in replication {replication}, with the seed {seed}. "
            'To count it as failed and go on, pass errors="count".'
        )

    def _of_method(self, method: Callable[..., Any], samples: Chunk) -> tuple[Floats, dict]:
        """Return the metrics of each series, and the facts about the first result."""
        started = time.perf_counter()
        results = batch(method, samples.Xs, samples.ys, devices=self.devices, progress=False)
        seconds = (time.perf_counter() - started) / len(results)
        each = zip(samples.change_points, samples.lengths, results, strict=True)
        scores = [[*self._accuracy(points, n, result), seconds] for points, n, result in each]
        return np.array(scores), facts_of(results[0])

    def _accuracy(self, points: Any, n: int, result: Any) -> list[float]:
        true = options.change_points("change_points", points, n)
        found = options.change_points("change_points", result, n)
        matches = metrics.f1, metrics.precision, metrics.recall
        matching = [metric(true, found, self.margin) for metric in matches]
        overlap = [metric(true, found, n) for metric in (metrics.adjusted_rand, metrics.covering)]
        counts = len(true) == len(found), len(found)
        return [metrics.hausdorff(true, found, n), *matching, *overlap, *counts]
