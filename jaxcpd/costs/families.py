"""The ways in which segments can be costed, and the `Costs` of each."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, root_mean_square
from jaxcpd.costs.base import Costs
from jaxcpd.costs.cusum import LevelGain
from jaxcpd.costs.graphical import GraphicalCost
from jaxcpd.costs.lasso import LassoCost
from jaxcpd.costs.loss import LossCosts
from jaxcpd.costs.means import MeanCosts
from jaxcpd.costs.moments import MomentCosts, WideMomentCosts
from jaxcpd.costs.rounding import (
    conditioning,
    cusum_magnitude,
    least_squares_magnitude,
    scale_free_magnitude,
)
from jaxcpd.inputs.stack import end_to_end
from jaxcpd.inputs.table import Resident
from jaxcpd.runtime.placement import Placement
from jaxcpd.solvers.linear_losses import SquaredError
from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.moments import LeastSquares, MomentCost


class OwnCosts(Protocol):
    def costs(self, rows: Floats, placement: Placement) -> Costs: ...


Family: TypeAlias = MomentCost | Loss | OwnCosts


def costs_of(
    family: Family, each: Sequence[AnyArray], boxes: Sequence[Floats | None], placement: Placement
) -> Costs:
    """Lay `each` series' rows end to end. The theta of series i lies in boxes[i]."""
    edges = np.cumsum([0, *map(len, each)])
    if isinstance(each[0], Resident) and isinstance(family, MomentCost):
        return WideMomentCosts(family, end_to_end(each, placement), placement)
    each = list(map(np.asarray, each))
    if placement.dtype is np.float32:
        placement.require_precision(max(magnitude(family, rows) for rows in each))
    rows = each[0] if len(each) == 1 else np.vstack(each)
    if isinstance(family, MomentCost):
        on_cpu = MeanCosts if family == LeastSquares(0) else MomentCosts
        return (WideMomentCosts if placement.accelerated else on_cpu)(family, rows, placement)
    if isinstance(family, Loss):
        filled = [open_box(np.zeros(family.size)) if box is None else box for box in boxes]
        return LossCosts(family, rows, edges, np.stack(filled), placement)
    return family.costs(rows, placement)


def magnitude(family: Family, rows: AnyArray) -> Any:
    """Return the size of the sums of which a cost is a small difference."""
    if isinstance(family, LeastSquares):
        return least_squares_magnitude(rows, family.crossed)
    if isinstance(family, LassoCost):
        return least_squares_magnitude(rows[:, -1:], 0)
    if isinstance(family, LevelGain):
        return cusum_magnitude(float(abs(rows.cumsum(axis=0)).max()))
    if isinstance(family, MomentCost | GraphicalCost):
        logarithms = len(rows) * namespace(rows).log(1 + root_mean_square(rows)).sum()
        return logarithms + scale_free_magnitude(rows).sum() * conditioning(rows)
    return 0.0  # a loss checks each of its fits, and the other costs are the host's


def row_loss(family: Family, width: int) -> Loss | None:
    """Return the loss of one row of this `width` whose least sum is the family's cost, if any."""
    if isinstance(family, LassoCost):
        return SquaredError(width - 1 + family.intercept, width - 1, family.intercept, family.level)
    if isinstance(family, LeastSquares) and (r := family.crossed) + family.intercept:
        return SquaredError((r + family.intercept) * (width - r), r, family.intercept)
    return family if isinstance(family, Loss) else None


def open_box(theta: AnyArray) -> AnyArray:
    xp = namespace(theta)
    return xp.stack([theta, xp.full_like(theta, -np.inf), xp.full_like(theta, np.inf)])
