"""The cost of a mean on a CPU: plain arithmetic, which NumPy does with nothing to compile."""

from collections.abc import Sequence

import numpy as np

from jaxcpd.arrays import EPS, AnyArray, Floats, Ints
from jaxcpd.costs.moments import MomentCosts, cost_and_gain
from jaxcpd.search.partition import SegmentCosts
from jaxcpd.stats.moments import Moments

HOST_ROUNDING = 1e-7  # in a cost


class MeanCosts(MomentCosts):
    def _assessed(self, fields: list[Floats]) -> Sequence[Floats]:
        return cost_and_gain(self.cost, *(np.moveaxis(field, 0, -1) for field in fields))

    def on_host(self) -> SegmentCosts | None:
        """Return the costs from NumPy's prefix sums, unless their rounding could matter."""
        columns: AnyArray = np.pad(self.rows, ((1, 0), (0, 0))).T
        each = Moments.of_each(columns, 0)
        sums = Moments(*(field.cumsum(axis=-1) for field in each))
        origin: AnyArray = np.zeros((self.rows.shape[1], 1))

        def cost(start: Ints, end: Ints) -> Floats:
            before, upto = (
                Moments(*(x.take(rows, axis=-1) for x in sums)) for rows in (start, end)
            )
            return np.asarray(self.cost(upto.minus(before), origin))

        return cost if sums.squares[-1] * EPS < HOST_ROUNDING else None
