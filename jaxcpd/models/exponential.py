"""Waiting times."""

from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.inputs.table import Table
from jaxcpd.models.changed import changed_columns, segment_means
from jaxcpd.models.contract import Description, Model, Problem
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime import backend
from jaxcpd.stats.moments import LogMean


@dataclass(frozen=True)
class Exponential(Model):
    """Independent exponential columns. The cost is m (1 + log mean), summed over them."""

    def prepare(self, X: Table, y: Table | None) -> Problem:
        values = X.values.astype(np.float64)
        X.require(values >= 0, "Exponential needs values of at least 0")
        # Zeros are times too short to record, so no mean is believed far below the shortest other.
        shortest = np.where(values > 0, values, np.inf).min(axis=0)
        zeros = (values == 0).any(axis=0) & (shortest < np.inf)
        units = np.maximum(
            backend.current().eps ** 0.6 * values.mean(axis=0), np.where(zeros, shortest / 2, 0)
        )
        units = np.where(units > 0, units, 1)

        def describe(bounds: Ints, fits: None) -> Description:
            means = segment_means(values, bounds)
            columns = changed_columns(np.log(means + units), 1 / np.diff(bounds)[:, None])
            return Description(Stacked(mean=means), columns, None)

        return Problem(
            family=LogMean(0),
            rows=values / units,
            dimension=X.shape[1],
            min_size=5,
            describe=describe,
            cost_per_row=float((1 + np.log(units)).sum()),
            approximations=("There are zeros, so half the shortest time was added to each mean.",)
            * bool(zeros.any()),
        )
