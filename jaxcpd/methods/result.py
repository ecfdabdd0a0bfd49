"""What every method returns: its findings, and the two things that need a model or a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.costs.cusum import LevelGain
from jaxcpd.costs.families import costs_of
from jaxcpd.inference import location
from jaxcpd.inference.location import Prices
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series, Table, as_table
from jaxcpd.models.contract import Model, Problem
from jaxcpd.models.covariance import MeanVariance
from jaxcpd.models.mean import Mean
from jaxcpd.models.segment_cost import SegmentCost
from jaxcpd.models.trend import Trend
from jaxcpd.result.findings import Findings
from jaxcpd.runtime.placement import place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SCORE_CURVES = 60


class Result(Findings):
    __doc__ = Findings.__doc__

    def confidence_intervals(
        self, level: float = 0.95, *, draws: int = 2000, seed: int = 0
    ) -> Ints:
        """Return the first and last plausible row of each change, as a (changes, 2) array.

        A bootstrap of each row's loss under the fits on its two sides. For lines, whose fits meet
        at a bend, the rows of high likelihood are added. It takes the number of changes as right.
        """
        level, draws = options.probability("level", level), options.integer("draws", draws, 20)
        seed = options.integer("seed", seed, 0)
        if (gapless := self._data().gapless) is not None:
            result, rows = gapless
            first, last = result.confidence_intervals(level, draws=draws, seed=seed).T
            return np.stack([rows[first - 1] + 1, rows[last]], axis=1)
        return self._intervals(self._prices_of_moving(), level, draws, seed)

    def _intervals(self, prices: list[Prices], level: float, draws: int, seed: int) -> Ints:
        limits = location.intervals(self.change_points, prices, level, draws, seed)
        if isinstance(self._data().model, Trend) and len(limits):
            likely = self._likely_rows(level)
            limits = np.stack(
                [np.minimum(limits, likely)[:, 0], np.maximum(limits, likely)[:, 1]], 1
            )
        return limits

    def plot(self, data: Any = None, *, ax: Any = None, truth: Any = None) -> "Figure":
        """Draw the series, its fit and its changes with their 95% intervals.

        Args:
            data: The series, which a result read from JSON needs.
            ax: matplotlib axes. They get one panel: the data, or its column that changes most.
            truth: Known change points, to be marked too.
        """
        from jaxcpd.plot import plot_result  # matplotlib is slow to import

        table = (
            self._data().unchanged_table()
            if data is None
            else as_table(data, "data", gaps=True, labels=True)
        )
        if table.shape[0] != self.shape[0]:
            raise ValueError(f"data has {table.shape[0]} rows; the result has {self.shape[0]}.")
        seen = self._observed
        has_losses = seen and not seen.gapless and not isinstance(seen.model, SegmentCost | str)
        is_drawn = has_losses and len(self.change_points) <= MOST_SCORE_CURVES
        prices = self._prices_of_moving() if is_drawn else []
        limits = self._intervals(prices, 0.95, 400, 0) if prices else np.empty((0, 2), np.int64)
        known = options.change_points("truth", [] if truth is None else truth, self.shape[0])
        return plot_result(self, table, prices, limits, known, ax)

    def _likely_rows(self, level: float) -> Ints:
        observed, placement = self._data(), place().on_one_device().on_cpu()
        assert isinstance(observed.model, Model)
        table = observed.cleaned or observed.unchanged_table()
        with placement.active():
            problem = observed.model.prepare(Series(table), placement)
            costs = costs_of(problem.family, [problem.rows], [problem.box], placement)
            bounds = np.array([0, *self.change_points, self.shape[0]])
            return location.likely_rows(costs, bounds, 3, level)

    def _prices_of_moving(self) -> list[Prices]:
        observed, bounds = self._data(), np.array([0, *self.change_points, self.shape[0]])
        table, model, placement = (
            observed.unchanged_table(),
            observed.model,
            place().on_one_device().on_cpu(),
        )
        if isinstance(model, str):
            raise ValueError(
                "This result's model could not be pickled with it. Run the method again."
            )
        if len(bounds) == 2:
            return []
        if observed.prices is not None:
            return observed.prices
        table = observed.cleaned or table

        def prices(problem: Problem, bounds: Ints) -> list[Prices]:
            bounds = np.append(0, bounds[1:] - problem.lag)
            costs = costs_of(problem.family, [problem.rows], [problem.box], placement)
            return location.prices_of_moving(costs, bounds, problem.dimension)

        def on_its_columns(change: int, kind: str) -> Prices:
            around = bounds[change : change + 3]
            values = Table(table.values[around[0] : around[2], self.columns[change]])
            simplest = Mean(noise="mad") if kind == "mean" else MeanVariance()
            return prices(simplest.prepare(Series(values), placement), around - around[0])[0]

        with placement.active():
            if isinstance(model, Model):
                problem = model.prepare(Series(table, observed.response), placement)
                if not isinstance(problem.family, LevelGain):
                    return prices(problem, bounds)
            kinds = getattr(self.details, "kinds", ["mean"] * len(self.columns))
            return [on_its_columns(change, kind) for change, kind in enumerate(kinds)]
