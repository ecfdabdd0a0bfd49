"""What every method returns: its findings, and the two things that need a model or a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.costs.cusum import LevelGain
from jaxcpd.costs.families import costs_of
from jaxcpd.inference.location import profiles_from_losses, profiles_from_refits
from jaxcpd.inference.profiles import Profile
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
LINE_ROWS = 3  # the fewest that a line is fitted to


class Result(Findings):
    __doc__ = Findings.__doc__

    def confidence_intervals(
        self, level: float = 0.95, *, draws: int = 2000, seed: int = 0
    ) -> Ints:
        """Return the first and last plausible row of each change, as a (changes, 2) array.

        It is the shortest run of rows that holds `level` of the likelihood of the change's row. It
        takes the number of changes as right. Nothing is drawn at random, so `draws` and `seed`
        have no effect.
        """
        level = options.probability("level", level)
        options.integer("draws", draws, 20)
        options.integer("seed", seed, 0)
        if (gapless := self._data().gapless) is not None:
            result, rows = gapless
            first, last = result.confidence_intervals(level).T
            return np.stack([rows[first - 1] + 1, rows[last]], axis=1)
        return self._intervals(self._profiles(), level)

    def _intervals(self, profiles: list[Profile], level: float) -> Ints:
        """A method may be off this likelihood's peak, so its own row is always included."""
        first, last = np.array([x.interval(level) for x in profiles], np.int64).reshape(-1, 2).T
        points = self.change_points
        return np.stack([np.minimum(first, points), np.maximum(last, points)], axis=1)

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
        profiles = self._profiles() if is_drawn else []
        limits = self._intervals(profiles, 0.95) if profiles else np.empty((0, 2), np.int64)
        known = options.change_points("truth", [] if truth is None else truth, self.shape[0])
        return plot_result(self, table, profiles, limits, known, ax)

    def _profiles(self) -> list[Profile]:
        """Return the likelihood of each change's row: the search's own, or else the model's."""
        own = self._data().profiles or [None] * len(self.change_points)
        return list(own) if all(own) else self._completed(own)

    def _completed(self, own: list[Profile | None]) -> list[Profile]:
        observed, bounds = self._data(), np.array([0, *self.change_points, self.shape[0]])
        table, model = observed.unchanged_table(), observed.model
        table, placement = observed.cleaned or table, place().on_one_device().on_cpu()
        if isinstance(model, str):
            raise ValueError(
                "This result's model could not be pickled with it. Run the method again."
            )

        def profiles(problem: Problem, bounds: Ints) -> list[Profile]:
            first = bounds[0] + problem.lag
            own_bounds = np.append(0, bounds[1:] - first)
            costs = costs_of(problem.family, [problem.rows], [problem.box], placement)
            if isinstance(model, Trend):
                found = profiles_from_refits(costs, own_bounds, LINE_ROWS)
            else:
                found = profiles_from_losses(costs, own_bounds, problem.dimension)
            return [profile._replace(rows=profile.rows + first) for profile in found]

        def on_its_columns(change: int, kind: str) -> Profile:
            around = bounds[change : change + 3]
            values = Table(table.values[around[0] : around[2], self.columns[change]])
            simplest = Mean(noise="mad") if kind == "mean" else MeanVariance()
            return profiles(simplest.prepare(Series(values), placement), around)[0]

        with placement.active():
            if isinstance(model, Model):
                problem = model.prepare(Series(table, observed.response), placement)
                if not isinstance(problem.family, LevelGain):
                    pairs = zip(own, profiles(problem, bounds), strict=True)
                    return [of_search or of_model for of_search, of_model in pairs]
            kinds = getattr(self.details, "kinds", ["mean"] * len(self.columns))
            return [own[k] or on_its_columns(k, kind) for k, kind in enumerate(kinds)]
