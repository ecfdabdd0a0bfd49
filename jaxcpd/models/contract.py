"""What a model is. It prepares a series once; the searches then see only `Costs`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import Table
from jaxcpd.models.costs.base import Costs
from jaxcpd.models.costs.closed_form import MomentCosts
from jaxcpd.models.costs.fitted_loss import LossCosts
from jaxcpd.models.costs.sparse_fit import LassoCost, LassoCosts
from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.moments import MomentCost


class Description(NamedTuple):
    """A partition's fit, in the user's units."""

    params: Sequence[Mapping[str, Any]]
    columns: Sequence[Ints]  # those that take part in each change
    residuals: Floats | None  # None means the data less each segment's "mean"


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One prepared series. Those of equal `family` and width can share device calls."""

    family: Any  # a MomentCost, a Loss, a LassoCost, or a value with its own `costs(rows)`
    rows: Floats  # standardised, so that the family needs to know nothing else of the series
    dimension: float  # the d of the penalties
    min_size: int
    describe: Callable[[Ints, Any], Description]  # from the segments' bounds and their fits
    shortest_interval: int = 2  # that binseg searches by default, in units of min_size
    lag: int = 0  # leading rows of the data that serve only as history
    cost_per_row: float = 0.0  # what standardising took off the cost
    cost_unit: float = 1.0  # and what it was divided by
    loss: Loss | None = None  # for SeGD, if the family is not itself a loss
    box: Floats | None = None  # a loss's first theta, lower bounds and upper bounds
    scale_bound: Callable[[Any, float], Floats] | None = None  # from a user's bound, or a default
    threshold: float | None = None  # what a named penalty means, if not the usual beta
    calibrated: Callable[["Problem"], "Problem"] | None = None  # unless the penalty is a number
    chosen: Mapping[str, Any] = field(default_factory=dict)  # settings that the model filled in
    notes: tuple[str, ...] = ()
    approximations: tuple[str, ...] = ()


class Model(ABC):
    """Base of the models: small immutable values that hold settings and no data."""

    needs_y: ClassVar[bool | None] = False  # None if y is optional
    assumes_white_noise: ClassVar[bool] = False  # if so, the residuals are checked for it

    @abstractmethod
    def prepare(self, X: Table, y: Table | None) -> Problem: ...


def costs_of(problems: Sequence[Problem], family: Any = None) -> Costs:
    """Lay problems of one family end to end."""
    family = family or problems[0].family
    rows = problems[0].rows if len(problems) == 1 else np.concatenate([p.rows for p in problems])
    if isinstance(family, MomentCost):
        return MomentCosts(family, rows)
    if isinstance(family, Loss):
        boxes = np.stack(
            [open_box(np.zeros(family.size)) if p.box is None else p.box for p in problems]
        )
        return LossCosts(family, rows, edges_of(problems), boxes)
    return LassoCosts(family, rows) if isinstance(family, LassoCost) else family.costs(rows)


def edges_of(problems: Sequence[Problem]) -> Ints:
    return np.cumsum([0, *(len(problem.rows) for problem in problems)])


def open_box(theta: Floats) -> Floats:
    return np.stack([theta, np.full_like(theta, -np.inf), np.full_like(theta, np.inf)])
