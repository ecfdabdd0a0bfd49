"""`detect`'s options."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd.inputs import options
from jaxcpd.methods.decomposed import COMPILED_CELLS, COMPILED_SERIES
from jaxcpd.methods.problems import ModelSettings
from jaxcpd.models.linear import Linear
from jaxcpd.models.mean import Mean
from jaxcpd.models.trend import Trend
from jaxcpd.runtime.placement import Placement


@dataclass(frozen=True, kw_only=True)
class DetectSettings(ModelSettings):
    noise: Any
    false_alarm: float
    period: Any  # "auto", or a tuple of periods
    tested_only: bool
    seed: int

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            noise=options.noise(self.noise, ["auto", "mad"]),
            false_alarm=options.probability("false_alarm", self.false_alarm),
            period=_checked_periods(self.period),
            tested_only=options.flag("tested_only", self.tested_only),
            seed=options.integer("seed", self.seed, 0),
        )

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
    def uses_all_cores(self) -> bool:
        return self.is_decomposed

    def settled(self, placement: Placement, count: int, cells: int) -> Placement:
        placement = super().settled(placement, count, cells)
        return placement.in_float64() if self.is_decomposed else placement

    def suits_a_cpu(self, count: int, cells: int) -> bool:
        return not self.is_decomposed or (count < COMPILED_SERIES and cells < COMPILED_CELLS)


def _checked_periods(period: Any) -> str | tuple[float, ...]:
    if isinstance(period, str):
        return options.choice("period", period, ["auto"], "None, or one or more numbers of rows")
    given = [] if period is None else np.atleast_1d(period).tolist()
    lengths = {options.number("period", length, 2) for length in given}
    return tuple(sorted(round(x) if x == round(x) else x for x in lengths))
