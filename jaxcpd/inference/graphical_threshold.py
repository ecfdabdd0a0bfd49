"""The graphical model's gain where nothing changes, measured on shuffled rows."""

import math
from dataclasses import replace

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.costs.graphical import SEARCH_TOLERANCE, GraphicalCost
from jaxcpd.runtime.placement import Placement

DRAWS_PER_LENGTH = 10
LENGTH_RATIO = 1.6


def calibrated_cost(
    cost: GraphicalCost, rows: Floats, min_size: int, placement: Placement
) -> tuple[GraphicalCost, float]:
    """Take off what a segment's own fit saves over the whole series'. Also return a threshold."""
    n = len(rows)
    steps = math.ceil(math.log(n / min_size, LENGTH_RATIO))
    lengths = np.geomspace(min_size, n, steps + 1).round().astype(np.int64)
    rng = np.random.default_rng(0)
    draws = [rows[rng.choice(n, m, replace=False)] for m in lengths[:-1].repeat(DRAWS_PER_LENGTH)]
    bounds = np.cumsum([0, *map(len, draws), n])
    costs = cost.costs(np.concatenate([*draws, rows]), placement)
    left_costs = costs.fit(bounds[:-2], bounds[1:-1], SEARCH_TOLERANCE)[0]
    (whole,), (precision,) = costs.fit(bounds[-2:-1], bounds[-1:], SEARCH_TOLERANCE, keep=True)
    base = whole / n - ((rows @ precision) * rows).sum() / (2 * n)
    common = [len(z) * base + ((z @ precision) * z).sum() / 2 for z in draws]
    differences = (left_costs - common).reshape(steps, DRAWS_PER_LENGTH)
    bias = tuple(np.log(lengths).tolist()), (*differences.mean(axis=1).tolist(), 0.0)
    spread = math.sqrt(2 * differences.var(axis=1, ddof=1).mean())
    threshold = math.log(n) + spread * math.sqrt(3 * math.log(n))
    return replace(cost, bias=bias), threshold
