"""Gains for `binseg` that single out the few columns, among many, whose mean changes."""

import math
from dataclasses import dataclass, replace

from jaxcpd.costs.cusum import LevelGain
from jaxcpd.inference.esac_penalties import auto_penalties, thresholded_sum_limit
from jaxcpd.inputs import options
from jaxcpd.models.contract import Model, Placement, Problem, Series
from jaxcpd.models.mean import Mean
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.stats.esac import sparsity_grid


@dataclass(frozen=True)
class EsacScore(Model):
    """For `binseg`: the gain is ESAC's score, which adapts to how many columns change.

    The score has its penalties taken off already, so a named penalty means the threshold 0.

    Attributes:
        false_alarm: What those penalties are set for.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.mean(n=200, p=50, changes=[80], size=4, columns=2)
    >>> cpd.binseg(X, model=EsacScore()).change_points
    array([80])
    """

    false_alarm: float = 0.01

    def __post_init__(self) -> None:
        options.probability("false_alarm", self.false_alarm)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        problem = Mean(noise="mad").prepare(series, placement)
        n, p = series.X.shape[0], int(problem.dimension)
        grid = sparsity_grid(n, p)
        penalties = auto_penalties(n, p, self.false_alarm, Scan.SEEDED, False)
        levels = tuple(zip(grid.cuts, grid.centres, penalties, strict=True))
        return replace(problem, family=LevelGain(levels, p), min_size=1, threshold=0.0)


@dataclass(frozen=True)
class ThresholdedCusum(Model):
    """For `binseg`: the gain is the sum over columns of max(CUSUM^2 - a^2, 0), in noise units.

    Attributes:
        cut: a. By default a^2 is ESAC's for the `sparsity`.
        sparsity: How many columns are expected to change.
        false_alarm: What the threshold of a named penalty is set for.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.mean(n=200, p=50, changes=[80], size=4, columns=2)
    >>> cpd.binseg(X, model=ThresholdedCusum(sparsity=2)).change_points
    array([80])
    """

    cut: float | None = None
    sparsity: int = 1
    false_alarm: float = 0.01

    def __post_init__(self) -> None:
        options.integer("sparsity", self.sparsity, 1)
        options.probability("false_alarm", self.false_alarm)
        if self.cut is not None:
            options.number("cut", self.cut, 0)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        problem = Mean(noise="mad").prepare(series, placement)
        n, p = series.X.shape[0], int(problem.dimension)
        usual = max(0, 2 * math.log(4 * math.e * p * math.log(max(n, 2)) / self.sparsity**2))
        cut = usual if self.cut is None else self.cut**2
        family = LevelGain(((0, 1, math.inf), (cut, cut, 0)), p)
        threshold = thresholded_sum_limit(n, p, cut, self.false_alarm)
        return replace(problem, family=family, min_size=1, threshold=threshold)
