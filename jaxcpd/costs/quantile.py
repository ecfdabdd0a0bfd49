"""The check loss about any segment's own quantile, in O(log n) steps."""

from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.base import Costs
from jaxcpd.messages import worded
from jaxcpd.runtime.placement import Placement

AFFORDABLE_WORK = 3e6  # segments times columns


@dataclass(frozen=True)
class CheckLoss:
    level: float

    def costs(self, rows: Floats, placement: Placement) -> Costs:
        size = 16 * rows.size * (len(rows).bit_length() + 2)
        placement.memory.require(
            size, f"Quantiles of {rows.size:,} values", worded("Use {model=rank}")
        )
        return QuantileCosts(self.level, rows)


class QuantileCosts(Costs):
    prunable = True

    def __init__(self, level: float, rows: Floats) -> None:
        self.level = level
        self.rows = rows
        self.columns = [WaveletMatrix(x) for x in rows.T]

    def __call__(self, start: Ints, end: Ints) -> Floats:
        return sum(cost for cost, _ in self._each_column(start, end)) + np.zeros(len(start))

    def gains(self, start: Ints, split: Ints, end: Ints) -> Floats:
        return self(start, end) - self(start, split) - self(split, end)

    def final_fits(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        costs, quantiles = np.array(list(zip(*self._each_column(start, end), strict=True)))
        return costs.sum(axis=0), quantiles.T

    def affordable_rows(self) -> float:
        return (2 * AFFORDABLE_WORK / len(self.columns)) ** 0.5

    def row_losses(self, fits: Floats, bounds: Ints) -> Floats:
        residuals = self.rows - np.repeat(fits, np.diff(bounds), axis=0)
        return (residuals * (self.level - (residuals < 0))).sum(axis=1)

    def _each_column(self, start: Ints, end: Ints) -> list[tuple[Floats, Floats]]:
        size, answers = end - start, []
        below = np.ceil(self.level * size - 1e-9).astype(np.int64).clip(min=1) - 1
        for column in self.columns:
            quantile, low_sum = column.select(start, end, below)
            excess = column.totals[end] - column.totals[start] - size * quantile
            answers.append((self.level * excess - (low_sum - below * quantile), quantile))
        return answers


class WaveletMatrix:
    """Values sorted stably by one bit of their rank at a time, so that a range stays a range."""

    def __init__(self, values: Floats) -> None:
        self.totals, self.levels = np.append(0, values.cumsum()), []
        ranks = np.argsort(np.argsort(values, kind="stable"))
        for bit in reversed(range((len(values) - 1).bit_length())):
            low = (ranks >> bit) & 1 == 0
            self.levels.append((np.append(0, low.cumsum()), np.append(0, (values * low).cumsum())))
            ranks, values = (np.append(x[low], x[~low]) for x in (ranks, values))
        self.leaves = values

    def select(self, start: Ints, end: Ints, below: Ints) -> tuple[Floats, Floats]:
        """Return the value in each range that has `below` others under it, and their sum."""
        low_sum = np.zeros(len(start))
        for counts, sums in self.levels:
            first, last = counts[start], counts[end]
            high = below >= last - first
            low_sum += high * (sums[end] - sums[start])
            below = below - high * (last - first)
            start = np.where(high, counts[-1] + start - first, first)
            end = np.where(high, counts[-1] + end - last, last)
        return self.leaves[start], low_sum
