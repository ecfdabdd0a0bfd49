"""`detect`'s options."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcpd.decomposition.regression import FALSE_ALARM
from jaxcpd.inputs import options
from jaxcpd.inputs.gaps import Gapless
from jaxcpd.inputs.known import as_places, known_rows
from jaxcpd.inputs.repeats import pooled
from jaxcpd.inputs.table import Series, Table
from jaxcpd.messages import Option, worded
from jaxcpd.methods.decomposed import COMPILED_CELLS
from jaxcpd.methods.detect.min_change import checked_min_change
from jaxcpd.methods.entry import Settings
from jaxcpd.methods.problems import ModelSettings
from jaxcpd.models.anything import Anything
from jaxcpd.models.custom import Custom
from jaxcpd.models.distribution import Distribution
from jaxcpd.models.linear import Linear
from jaxcpd.models.mean import Mean
from jaxcpd.models.shape import Shape
from jaxcpd.models.trend import Trend
from jaxcpd.runtime.placement import Placement
from jaxcpd.wide.analysis import is_wide

FEW_PARAMETERS = 20  # of a loss that is fitted to every candidate segment
FEWEST_DEVICE_SERIES = 64


@dataclass(frozen=True, kw_only=True)
class DetectSettings(ModelSettings):
    noise: Any
    false_alarm: float
    period: Any  # "auto", or a tuple of periods
    tested_only: bool
    seed: int
    min_change: Any
    known: Any  # a tuple of rows or row labels

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            noise=options.noise(self.noise, ["auto", "mad"]),
            false_alarm=options.probability("false_alarm", self.false_alarm),
            period=_checked_periods(self.period),
            tested_only=options.flag("tested_only", self.tested_only),
            seed=options.integer("seed", self.seed, 0),
            min_change=checked_min_change(self.min_change),
            known=as_places(self.known),
        )
        self._require_obeyed()

    def _require_obeyed(self) -> None:
        model, is_fitted = self.model, self.is_fitted
        if self.known and not is_fitted:
            raise ValueError(
                worded(
                    '{known} goes with "mean", "trend", "linear" and "any", and with '
                    "{noise=auto}. Leave it out."
                )
            )
        if self.min_change is not None and (not is_fitted or isinstance(model, Linear | Shape)):
            raise ValueError(
                worded(
                    '{min_change} is for changes of level: "mean", "trend" or "any", with '
                    "{noise=auto}. Leave it out."
                )
            )
        if self.min_change is not None and self.n_changes is not None:
            raise ValueError(worded("Give either {min_change} or {n_changes}, not both."))
        own_noise: Any = getattr(model, "noise", None)
        usual_noise: Any = getattr(type(model), "noise", None)
        has_own_noise = not np.array_equal(own_noise, usual_noise)
        if has_own_noise and not any(np.array_equal(self.noise, x) for x in ("auto", own_noise)):
            raise ValueError(
                worded("The model has its own noise, {!r:.60}. Leave {noise} out.", own_noise)
            )

    def marked(self, series: Series) -> Series:
        if not self.known:
            return series
        rows = known_rows(self.known, series.X)
        if self.n_changes is not None and self.n_changes < len(rows):
            raise ValueError(
                worded(
                    "{n_changes=} counts the known changes too, and there are {}. With "
                    "{}, no others are sought.",
                    len(rows),
                    Option("n_changes", len(rows)),
                    n_changes=self.n_changes,
                )
            )
        if (shortest := np.diff([0, *rows, series.X.shape[0]]).min()) < (self.min_size or 1):
            raise ValueError(
                worded(
                    "{known} leaves a segment of {} rows, and {min_size=}. Lower {min_size}.",
                    shortest,
                    min_size=self.min_size,
                )
            )
        return series._replace(X=replace(series.X, known=rows))

    @property
    def is_of_any_kind(self) -> bool:
        return isinstance(self.model, Anything | Distribution | Shape)

    @property
    def tests_gradients(self) -> bool:
        """Whether a loss is large, or has an option that only the test of gradients obeys."""
        if not isinstance(self.model, Custom):
            return False
        is_asked = self.model.sets_its_fit or self.false_alarm != FALSE_ALARM
        return is_asked or self.model.size > FEW_PARAMETERS

    @property
    def reads_stacks(self) -> bool:
        return False

    @property
    def is_decomposed(self) -> bool:
        """Whether the model is one of least squares, and nobody has said what its noise is."""
        if not isinstance(self.model, Mean | Linear | Trend):
            return False
        return self.model.noise == "auto" or (self.model.noise == "rice" and self.noise == "auto")

    @property
    def is_fitted(self) -> bool:
        """Whether `detect` fits the series by its own procedures, which run in lock step."""
        return self.is_decomposed or self.is_of_any_kind

    @property
    def uses_all_cores(self) -> bool:
        return self.is_fitted

    def is_wide(self, table: Table) -> bool:
        """Whether the wide pass searches this table."""
        n, p = table.shape
        rows = n if table.weights is None else int(np.count_nonzero(table.weights))
        return self.is_decomposed and not self.model.needs_y and is_wide(rows, p)

    def reads_in_place(self, shape: tuple[int, ...]) -> bool:
        is_mean = isinstance(self.model, Mean) and self.is_decomposed
        return is_mean and len(shape) == 2 and is_wide(*shape)

    def pooled(self, series: Series) -> Gapless | None:
        return pooled(series, self.is_decomposed) if self.is_fitted else None

    def keeps_gaps(self, table: Table) -> bool:
        return self.is_wide(table)

    def settled(self, placement: Placement, shapes: Sequence[tuple[int, ...]]) -> Placement:
        is_mean = isinstance(self.model, Mean) and not self.is_fitted
        if is_mean and all(len(shape) == 2 and is_wide(*shape) for shape in shapes):
            return Settings().settled(placement, shapes)  # as for `esac`, which takes these
        placement = super().settled(placement, shapes)
        needs_float64 = self.is_fitted and not all(map(self.reads_in_place, shapes))
        return placement.in_float64() if needs_float64 else placement

    def suits_a_cpu(self, count: int, cells: int) -> bool:
        """The searches by likelihood take a step for each row or change, so they stay."""
        if isinstance(self.model, Custom) and self.tests_gradients:
            return cells * self.model.size < COMPILED_CELLS * FEW_PARAMETERS
        is_small = cells < COMPILED_CELLS
        if self.is_decomposed:
            return is_small and count < FEWEST_DEVICE_SERIES
        return is_small or not self.is_of_any_kind


def _checked_periods(period: Any) -> str | tuple[float, ...]:
    if isinstance(period, str):
        return options.choice("period", period, ["auto"], "None, or one or more numbers of rows")
    given = [] if period is None else np.atleast_1d(period).tolist()
    lengths = {options.number("period", length, 2) for length in given}
    return tuple(sorted(round(x) if x == round(x) else x for x in lengths))
