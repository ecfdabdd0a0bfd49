"""What a study has finished, in memory and in its checkpoint, and so what is left to do."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.studies.checkpoint import Checkpoint, Key, Runs
from jaxcpd.studies.grid import Variant
from jaxcpd.studies.scoring import Run, Scorer
from jaxcpd.studies.staleness import agree, report_stale


class Ledger:
    """Among several processes, the first one keeps the checkpoint, and all know its runs."""

    def __init__(self, store: Checkpoint | None, group: DeviceGroup, needs_changes: bool) -> None:
        self.store, self.group, self.needs_changes = store, group, needs_changes
        with group.sharing_errors():
            loaded = store.load() if store else (defaultdict(dict), {})
        self.runs: Runs
        self.facts: dict[Key, tuple[int, Any]]
        self.runs, self.facts = group.gather(loaded)[0]

    def waiting(
        self, scorer: Scorer, methods: list[Variant], count: int
    ) -> list[tuple[list[Variant], list[int]]]:
        """Return groups of methods, each with the replications that all of them lack."""

        def is_whole(run: Run | None) -> bool:
            if run is None or not run.scores.keys() >= scorer.metrics.keys():
                return False
            return run.found is not None or run.has_failed or not self.needs_changes

        finished = [self.runs[scorer.name, method.name] for method in methods]
        if not any(finished):
            return [(methods, list(range(count)))]
        groups = defaultdict(list)
        for replication in range(count):
            lacking = [k for k, runs in enumerate(finished) if not is_whole(runs.get(replication))]
            groups[tuple(lacking)].append(replication)
        return [
            ([methods[k] for k in lacking], some) for lacking, some in groups.items() if lacking
        ]

    def add(self, scorer: Scorer, methods: list[Variant], replications: Sequence[int]) -> None:
        """Run a chunk, and store it. A run keeps the scores of metrics that are not asked now."""
        new: Runs = {}
        facts = {}
        for method, scored in zip(methods, scorer(replications, methods), strict=True):
            key = scorer.name, method.name
            new[key], facts[key] = dict(zip(replications, scored.runs, strict=True)), scored.facts
            for replication in new[key].keys() & self.runs[key].keys():
                run, old = new[key][replication], self.runs[key][replication]
                new[key][replication] = run._replace(scores=old.scores | run.scores)
            self.runs[key].update(new[key])
        with self.group.sharing_errors():
            if self.store:
                self.store.save(new, facts)

    def require_fresh(self, scorer: Scorer, methods: list[Variant]) -> None:
        """Run one stored replication of each method again, to see that nothing has changed."""
        by_probe = defaultdict(list)
        for method in methods:
            if runs := self.runs[key := (scorer.name, method.name)]:
                replication, facts = self.facts.get(key, (min(runs), None))
                by_probe[replication].append((method, runs[replication], facts))
        for replication, probes in by_probe.items():
            again = scorer([replication], [method for method, _, _ in probes])
            is_fresh = all(
                agree(stored.scores, run.scores, facts or new_facts, new_facts)
                for (_, stored, facts), ((run,), new_facts) in zip(probes, again, strict=True)
            )
            with self.group.sharing_errors():
                if self.store and not is_fresh:
                    report_stale(self.store.path, self.store.first_version)
