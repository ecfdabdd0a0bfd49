"""`detect`'s options."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd.inputs import options
from jaxcpd.methods.problems import ModelSettings
from jaxcpd.models.mean import Mean

FEWEST_CELLS = 1 << 20  # for an accelerator: the host's share of the work is large


@dataclass(frozen=True, kw_only=True)
class DetectSettings(ModelSettings):
    noise: Any
    false_alarm: float
    period: Any  # "auto", or a tuple of periods
    seed: int

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            noise=options.noise(self.noise, ["auto", "mad"]),
            false_alarm=options.probability("false_alarm", self.false_alarm),
            period=_checked_periods(self.period),
            seed=options.integer("seed", self.seed, 0),
        )

    @property
    def reads_stacks(self) -> bool:
        return False

    def suits_a_cpu(self, count: int, cells: int) -> bool:
        return not isinstance(self.model, Mean) or cells < count * FEWEST_CELLS


def _checked_periods(period: Any) -> str | tuple[float, ...]:
    if isinstance(period, str):
        return options.choice("period", period, ["auto"], "None, or one or more numbers of rows")
    given = [] if period is None else np.atleast_1d(period).tolist()
    lengths = {options.number("period", length, 2) for length in given}
    return tuple(sorted(round(x) if x == round(x) else x for x in lengths))
