"""A study's scores as tables. The scores are (design, replication, method, metric)."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.studies.scoring import METRICS

if TYPE_CHECKING:
    import pandas as pd

Labels = list[dict[str, Any]]  # each design's name, and its place in any grid


def of_means(designs: Labels, methods: list[str], scores: Floats, failures: bool) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(
        [parameters | {"method": name} for parameters, name in product(designs, methods)]
    )
    by_pair = np.moveaxis(scores, 1, -1).reshape(len(table), len(METRICS), -1)
    counts = np.isfinite(by_pair[:, 0]).sum(axis=1)
    table["replications"] = counts
    if failures:
        table["failed"] = scores.shape[1] - counts
    for k, name in enumerate(METRICS):
        values = pd.DataFrame(by_pair[:, k])
        table[name] = values.mean(axis=1)
        if name != "seconds":  # a chunk's series share one time
            table[f"{name}_se"] = values.sem(axis=1)
    return table


def of_replications(
    designs: Labels, methods: list[str], scores: Floats, seeds: list[list[int]]
) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(
        parameters | {"method": name, "replication": replication, "seed": seed}
        for parameters, own_seeds in zip(designs, seeds, strict=True)
        for name in methods
        for replication, seed in enumerate(own_seeds)
    )
    rows = scores.swapaxes(1, 2).reshape(len(table), len(METRICS))
    table["failed"] = np.isnan(rows[:, 0])
    table[list(METRICS)] = rows
    return table
