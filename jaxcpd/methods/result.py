"""What every method returns: its findings, and the ways to tell, draw and store them."""

from typing import TYPE_CHECKING, Self

import numpy as np

from jaxcpd.arrays import Data, Ints
from jaxcpd.costs.cusum import LevelGain
from jaxcpd.costs.families import costs_of
from jaxcpd.hints import ChangePoints
from jaxcpd.inference.location import profiles_from_losses, profiles_from_refits
from jaxcpd.inference.profiles import Profile
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series, Table, as_table
from jaxcpd.models.contract import Model, Problem
from jaxcpd.models.covariance import MeanVariance
from jaxcpd.models.mean import Mean
from jaxcpd.models.segment_cost import SegmentCost
from jaxcpd.models.trend import Trend
from jaxcpd.result import column_table, display, json_format
from jaxcpd.result.findings import Findings
from jaxcpd.runtime.placement import place

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SCORE_CURVES = 60
LINE_ROWS = 3  # the fewest that a line is fitted to


class Result(Findings):
    """The changes found in a series, and the evidence for them. Immutable and picklable.

    Attributes:
        method: The method that found them.
        shape: The rows and columns of the series.
        change_points: The first row of each new segment, counted from 0.
        times: The row labels at the change points; the change points if there were no labels.
        scores: The method's measure of each change's strength.
        p_value: From `detect`, the p-value of no change at all, also where none was found.
        p_values: From `detect`, each change's p-value; NaN where it has none.
        outliers: The rows that were set aside as outliers.
        columns: For each change, the positions of the columns that changed.
        column_gains: From `detect` and `esac`, each change's squared z-score in every column.
        column_names: The names of all columns, if they had names.
        params: For each segment, its fitted parameters by name.
        costs: For each segment, its negative log-likelihood up to a constant.
        settings: The options used, with automatic choices filled in.
        approximations: Every way in which the answer is not the method's exact one.
        notes: Anything else that a reader of the result should know.
        details: The method's own evidence.

    >>> import jaxcpd as cpd
    >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
    >>> result.change_points, result.segments
    (array([4]), ((0, 4), (4, 8)))
    """

    def summary(self, verbose: bool = False) -> str:
        """Say what changed, as `print` does.

        Args:
            verbose: Whether to add the table of scores and the settings.

        Returns:
            A headline, a line for each change, and the notes.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> result.summary().splitlines()[0]
        '1 column over 8 rows: 1 change'
        """
        return display.as_text(self, verbose=verbose)

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate the changes.

        Returns:
            A pandas frame with each change's row, time, score, columns and any p-value.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> result.to_frame()["change_point"].tolist()
        [4]
        """
        import pandas as pd

        return pd.DataFrame(display.per_change(self))

    def column_table(self) -> "pd.DataFrame":
        """Tabulate which columns moved, with the strongest evidence first.

        A p-value takes the change's row as given. The q-values are Benjamini and Hochberg's, among
        the columns of one change. Both are NaN for a method that does not test the columns.

        Returns:
            A pandas frame with a row for each change and column: `change_point`, `time`, `column`,
            `before`, `after`, `p_value` and `q_value`.

        >>> import jaxcpd as cpd
        >>> X = np.random.default_rng(0).normal(size=(100, 50))
        >>> X[60:, 7] += 3
        >>> cpd.esac(X).column_table().query("q_value < 0.01")["column"].tolist()
        [7]
        """
        import pandas as pd

        return pd.DataFrame(column_table.by_column(self))

    def segment_table(self) -> "pd.DataFrame":
        """Tabulate the segments.

        Returns:
            A pandas frame with each segment's rows, its labels and its parameters.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> result.segment_table()["mean"].tolist()
        [1.5, 8.5]
        """
        return display.segment_table(self, self._observed and self._observed.table.index)

    def to_json(self) -> str:
        """Store everything but the data.

        Returns:
            Text in the format `jaxcpd.result`, which every later release reads.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> Result.from_json(result.to_json()).change_points
        array([4])
        """
        return json_format.write_result(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read the text of `to_json`.

        Args:
            text: What `to_json` gave, in this release or an earlier one.

        Returns:
            The result without its data, so `plot` needs that again.
        """
        return json_format.read_result(cls, text)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def confidence_intervals(
        self, level: float = 0.95, *, draws: int = 2000, seed: int = 0
    ) -> Ints:
        """Find the shortest run of rows that holds `level` of the likelihood of each change's row.

        The number of changes is taken as right.

        Args:
            level: The coverage.
            draws, seed: They have no effect, since nothing is drawn at random.

        Returns:
            The first and last plausible row of each change, as a (changes, 2) array.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> result.confidence_intervals(0.9)
        array([[4, 4]])
        """
        level = options.probability("level", level)
        options.integer("draws", draws, 20)
        options.integer("seed", seed, 0)
        if (gapless := self._data().gapless) is not None:
            result, rows, are_means = gapless
            first, last = result.confidence_intervals(level).T
            earliest = rows[first] if are_means else rows[first - 1] + 1
            return np.stack([earliest, rows[last]], axis=1)
        return self._intervals(self._profiles(), level)

    def _intervals(self, profiles: list[Profile], level: float) -> Ints:
        """A method may be off this likelihood's peak, so its own row is always included."""
        first, last = np.array([x.interval(level) for x in profiles], np.int64).reshape(-1, 2).T
        points = self.change_points
        return np.stack([np.minimum(first, points), np.maximum(last, points)], axis=1)

    def plot(
        self,
        data: Data | None = None,
        *,
        ax: "Axes | None" = None,
        truth: ChangePoints | None = None,
    ) -> "Figure":
        """Draw the series, its fit and its changes with their 95% intervals.

        Args:
            data: The series, which a result read from JSON needs.
            ax: matplotlib axes. They get one panel: the data, or its column that changes most.
            truth: Known change points, to be marked too.

        Returns:
            The matplotlib figure.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> len(result.plot().axes)
        2
        """
        from jaxcpd.plot import plot_result  # matplotlib is slow to import

        table = (
            self._data().unchanged_table()
            if data is None
            else as_table(data, "data", gaps=True, labels=True, nested=True)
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
        searched = self._data().profiles or [None] * len(self.change_points)
        return list(searched) if all(searched) else self._completed(searched)

    def _completed(self, searched: list[Profile | None]) -> list[Profile]:
        observed = self._data()
        bounds = np.array([0, *self.change_points, self.shape[0]])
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
                on_problem_rows = profiles_from_refits(costs, own_bounds, LINE_ROWS)
            else:
                on_problem_rows = profiles_from_losses(costs, own_bounds, problem.dimension)
            return [profile._replace(rows=profile.rows + first) for profile in on_problem_rows]

        def on_its_columns(change: int, kind: str) -> Profile:
            around = bounds[change : change + 3]
            values = Table(table.values[around[0] : around[2], self.columns[change]])
            simplest = Mean(noise="mad") if kind == "mean" else MeanVariance()
            return profiles(simplest.prepare(Series(values), placement), around)[0]

        with placement.active():
            if isinstance(model, Model):
                problem = model.prepare(Series(table, observed.response), placement)
                if not isinstance(problem.family, LevelGain):
                    pairs = zip(searched, profiles(problem, bounds), strict=True)
                    return [of_search or of_model for of_search, of_model in pairs]
            kinds = getattr(self.details, "kinds", ["mean"] * len(self.columns))
            return [searched[k] or on_its_columns(k, kind) for k, kind in enumerate(kinds)]
