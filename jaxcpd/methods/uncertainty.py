"""How sharply each change is located, from each row's loss under the fits on its two sides."""

from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.models import Mean, MeanVariance
from jaxcpd.models.contract import Problem, costs_of
from jaxcpd.models.sparse_mean.gains import LevelGain
from jaxcpd.result.core import Result
from jaxcpd.runtime import backend

REACH = 30  # times variance / drift^2: a random walk does not come back from further
CELLS_PER_BATCH = 1 << 21


def confidence_intervals(result: Result, level: float, draws: int, seed: int) -> Ints:
    tail = (1 - options.probability("level", level)) / 2
    draws = options.integer("draws", draws, 20)
    rng = np.random.default_rng(options.integer("seed", seed, 0))
    if (gapless := result._data().gapless) is not None:
        rows, found = gapless[1], confidence_intervals(gapless[0], level, draws, seed)
        return np.stack([rows[found[:, 0] - 1] + 1, rows[found[:, 1]]], axis=1)
    intervals = np.empty((len(result.change_points), 2), np.int64)
    for k, (before, after) in enumerate(prices_of_moving(result)):
        (left, left_gain), (right, right_gain) = (
            _best_move(side, draws, rng) for side in (before, after)
        )
        errors = np.where(left_gain > right_gain, -left, right)
        low = np.quantile(errors, tail, method="lower")
        high = np.quantile(errors, 1 - tail, method="higher")
        intervals[k] = result.change_points[k] - np.clip(
            [high, low], 1 - len(after), len(before) - 1
        )
    return intervals


def prices_of_moving(result: Result) -> list[tuple[Floats, Floats]]:
    """For each change, what each row of its two segments would lose under the other's fit."""
    observed, bounds = result._data(), np.array([0, *result.change_points, result.shape[0]])
    table, model = observed.unchanged_table(), observed.model
    if isinstance(model, str):
        raise ValueError("This result's model could not be pickled with it. Run the method again.")
    if len(bounds) == 2:
        return []
    with backend.using(backend.CPU), backend.working_precision():
        problem = None if model is None else model.prepare(table, observed.response)
        if problem is not None and not isinstance(problem.family, LevelGain):
            return _prices(problem, np.append(0, bounds[1:] - problem.lag))
        kinds = getattr(result.details, "kinds", ["mean"] * len(result.columns))
        return [
            _on_columns(table, columns, kind, bounds[k : k + 3])
            for k, (columns, kind) in enumerate(zip(result.columns, kinds, strict=True))
        ]


def _on_columns(table: Table, columns: Ints, kind: str, bounds: Ints) -> tuple[Floats, Floats]:
    values = table.values[bounds[0] : bounds[2], columns]
    model = Mean(noise="mad") if kind == "mean" else MeanVariance()
    return _prices(model.prepare(Table(values), None), bounds - bounds[0])[0]


def _prices(problem: Problem, bounds: Ints) -> list[tuple[Floats, Floats]]:
    own, as_before, as_after = costs_of([problem]).neighbour_losses(bounds)
    later, earlier = (
        np.nan_to_num(other - own).clip(-1e12, 1e12) for other in (as_after, as_before)
    )
    return [
        (later[a:v], earlier[v:b]) for a, v, b in zip(bounds, bounds[1:], bounds[2:], strict=False)
    ]


def _best_move(prices: Floats, draws: int, rng: Any) -> tuple[Ints, Floats]:
    """Resample the rows on one side: return how far the change would move, and what that gains."""
    n, centred = len(prices), prices - prices.mean()
    steps = int(min(n, 5 + REACH * float(prices.var() / (prices.mean() ** 2 + 1e-200))))
    memory = float(centred[1:] @ centred[:-1] / (centred @ centred + 1e-200))
    block = 1 if memory < 2.5 / n**0.5 else int(min(n / 4, 1 + 6 * memory / (1 - memory)) + 1)
    moves, gains = np.empty(draws, np.int64), np.empty(draws)
    size = max(1, CELLS_PER_BATCH // steps)
    for first in range(0, draws, size):
        count = min(size, draws - first)
        rows = rng.integers(n, size=(count, -(-steps // block), 1)) + np.arange(block)
        walk = np.pad(-prices[rows.reshape(count, -1) % n].cumsum(axis=1), ((0, 0), (1, 0)))
        moves[first : first + count] = walk.argmax(axis=1)
        gains[first : first + count] = walk.max(axis=1)
    return moves, gains
