"""Gains for `binseg` that single out the few columns, among many, whose mean changes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.models.contract import Model, Problem
from jaxcpd.models.costs.base import Assessment, Costs
from jaxcpd.models.costs.closed_form import MomentCosts
from jaxcpd.models.mean import Mean
from jaxcpd.models.sparse_mean.blocks import ColumnBlocks
from jaxcpd.models.sparse_mean.null_law import auto_penalties, thresholded_sum_limit
from jaxcpd.models.sparse_mean.scan import Scan
from jaxcpd.models.sparse_mean.scorer import penalised
from jaxcpd.models.sparse_mean.sums import LevelSums
from jaxcpd.stats.moments import LeastSquares
from jaxcpd.stats.sparsity import SparsityGrid, sparsity_grid


@dataclass(frozen=True)
class EsacScore(Model):
    """For `binseg`: the gain is ESAC's score, which adapts to how many columns change.

    The score has its penalties taken off already, so a named penalty means the threshold 0.
    """

    false_alarm: float = 0.01

    def __post_init__(self) -> None:
        options.probability("false_alarm", self.false_alarm)

    def prepare(self, X: Table, y: Table | None) -> Problem:
        problem = Mean(noise="mad").prepare(X, y)
        n, p = X.shape[0], int(problem.dimension)
        grid = sparsity_grid(n, p)
        penalties = auto_penalties(n, p, self.false_alarm, Scan.SEEDED, False)
        levels = tuple(zip(grid.cuts, grid.centres, penalties, strict=True))
        return replace(problem, family=LevelGain(levels, p), min_size=1, threshold=0.0, loss=None)


@dataclass(frozen=True)
class ThresholdedCusum(Model):
    """For `binseg`: the gain is the sum over columns of max(CUSUM^2 - a^2, 0), in noise units.

    Attributes:
        cut: a. By default a^2 is ESAC's for the `sparsity`.
        sparsity: How many columns are expected to change.
        false_alarm: What the threshold of a named penalty is set for.
    """

    cut: float | None = None
    sparsity: int = 1
    false_alarm: float = 0.01

    def __post_init__(self) -> None:
        options.integer("sparsity", self.sparsity, 1)
        options.probability("false_alarm", self.false_alarm)
        if self.cut is not None:
            options.number("cut", self.cut, 0)

    def prepare(self, X: Table, y: Table | None) -> Problem:
        problem = Mean(noise="mad").prepare(X, y)
        n, p = X.shape[0], int(problem.dimension)
        usual = max(0, 2 * math.log(4 * math.e * p * math.log(max(n, 2)) / self.sparsity**2))
        cut = usual if self.cut is None else self.cut**2
        family = LevelGain(((0, 1, math.inf), (cut, cut, 0)), p)
        threshold = thresholded_sum_limit(n, p, cut, self.false_alarm)
        return replace(problem, family=family, min_size=1, threshold=threshold, loss=None)


@dataclass(frozen=True)
class LevelGain:
    levels: tuple[tuple[float, float, float], ...]  # each cut, centre and penalty; dense first
    varying: int

    def costs(self, rows: Floats) -> "LevelGains":
        return LevelGains(self, rows)


class LevelGains(Costs):
    def __init__(self, gain: LevelGain, rows: Floats) -> None:
        cuts, centres, penalties = np.array(gain.levels).T
        blocks = ColumnBlocks(rows, np.array([0, len(rows)]), np.ones(rows.shape[1]))
        grid = SparsityGrid(np.zeros(len(cuts), int), cuts, centres, penalties)
        self.sums = LevelSums(blocks, [grid], len(cuts))
        self.sums.active[:] = gain.varying
        self.penalties, self.rows = self.sums.table([penalties]), rows

    def __call__(self, start: Ints, end: Ints) -> Floats:
        raise ValueError("This model is a gain for a split, not a cost for a segment. Use binseg.")

    def gains(self, start: Ints, split: Ints, end: Ints) -> Floats:
        sums = self.sums.exact(start, split, end)
        if self.penalties[0, 0] < np.inf:
            return penalised(sums, self.penalties).max(axis=1)
        # Where no column is over the cut, a trace of the dense sum gives the search a slope.
        return sums[:, 1] - 1e-9 / (1 + sums[:, 0] + self.sums.active[0])

    def assess(self, bounds: Ints, changes: Ints) -> Assessment:
        costs = MomentCosts(LeastSquares(0), self.rows).assess(bounds, changes).costs
        return Assessment(
            costs, self.gains(bounds[changes - 1], bounds[changes], bounds[changes + 1])
        )
