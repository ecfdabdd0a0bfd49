"""The ways in which segments can be costed, and the `Costs` of each."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.base import Costs
from jaxcpd.costs.lasso import LassoCost
from jaxcpd.costs.loss import LossCosts
from jaxcpd.costs.moments import MomentCosts
from jaxcpd.runtime.placement import Placement
from jaxcpd.solvers.linear_losses import SquaredError
from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.moments import LeastSquares, MomentCost


class OwnCosts(Protocol):
    def costs(self, rows: Floats, placement: Placement) -> Costs: ...


Family: TypeAlias = MomentCost | Loss | OwnCosts


def costs_of(
    family: Family, rows: Floats, edges: Ints, boxes: Sequence[Floats | None], placement: Placement
) -> Costs:
    """Series i is rows[edges[i]:edges[i + 1]], and its theta lies in boxes[i]."""
    if isinstance(family, MomentCost):
        return MomentCosts(family, rows, placement)
    if isinstance(family, Loss):
        filled = [open_box(np.zeros(family.size)) if box is None else box for box in boxes]
        return LossCosts(family, rows, edges, np.stack(filled), placement)
    return family.costs(rows, placement)


def row_loss(family: Family, width: int) -> Loss | None:
    """Return the loss of one row of this `width` whose least sum is the family's cost, if any."""
    if isinstance(family, LassoCost):
        return SquaredError(width - 1 + family.intercept, width - 1, family.intercept, family.level)
    if isinstance(family, LeastSquares) and (r := family.crossed) + family.intercept:
        return SquaredError((r + family.intercept) * (width - r), r, family.intercept)
    return family if isinstance(family, Loss) else None


def open_box(theta: Floats) -> Floats:
    return np.stack([theta, np.full_like(theta, -np.inf), np.full_like(theta, np.inf)])
