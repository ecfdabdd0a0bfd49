"""What the searches may ask of any model."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Fits, Floats, Ints
from jaxcpd.search.objective import Objective
from jaxcpd.search.partition import CappedCosts, SegmentCosts, remembered
from jaxcpd.search.polish import better_rows
from jaxcpd.search.splits import Intervals


class Assessment(NamedTuple):
    """A partition's exact fit."""

    costs: Floats
    gains: Floats  # of each change, between its neighbours
    fits: Fits  # for the model to describe


class Restless(NamedTuple):
    """An interval of up to `length` rows can pass a threshold only if it starts in a stretch."""

    length: int
    stretches: Intervals


class Costs(ABC):
    """Costs of the segments start:end. No segment crosses an edge between series."""

    prunable = False  # whether splitting a segment never raises the cost
    unconverged = 0  # how many fits have stopped at their limit of steps

    @abstractmethod
    def __call__(self, start: Ints, end: Ints) -> Floats: ...

    @property
    def capped(self) -> CappedCosts | None:
        return None

    @cached_property
    def remembered(self) -> SegmentCosts:
        return remembered(self.__call__)

    def gains(self, start: Ints, split: Ints, end: Ints) -> Floats:
        """Return cost(start, end) - cost(start, split) - cost(split, end)."""
        starts = np.concatenate([start, start, split])
        ends = np.concatenate([end, split, end])
        costs = self.remembered(starts, ends)
        whole, left, right = costs.reshape(3, -1)
        return whole - left - right

    def assess(self, bounds: Ints, changes: Ints) -> Assessment:
        """Fit the segments between `bounds`; bounds[changes] are changes, and the rest edges."""
        costs, fits = self.final_fits(bounds[:-1], bounds[1:])
        gains = self.gains(bounds[changes - 1], bounds[changes], bounds[changes + 1])
        return Assessment(costs, gains, fits)

    def can_gain(self, start: Ints, end: Ints, threshold: Floats) -> Bools:
        """Rule out the intervals in which no gain passes the threshold, where that is cheap."""
        return np.ones(len(start), bool)

    def restless(self, threshold: float) -> Restless | None:
        """Rule out most of the short intervals at once, where that is cheap."""
        return None

    def final_fits(self, start: Ints, end: Ints) -> tuple[Floats, Fits]:
        """Return the costs to full accuracy, and the fits."""
        return self.remembered(start, end), np.empty((len(start), 0))

    def row_losses(self, fits: Fits, bounds: Ints) -> Floats:
        """Return each row's loss under the entry of `fits` that stands for its segment."""
        raise ValueError(
            "This model gives no loss for a single row, which confidence intervals need."
        )

    def neighbour_losses(self, bounds: Ints) -> list[Floats]:
        """Return each row's loss under its own segment's fit, the one before, and the one after."""
        fits = self.plain_fits(bounds)
        return [self.row_losses(np.roll(fits, shift, axis=0), bounds) for shift in (0, 1, -1)]

    def plain_fits(self, bounds: Ints) -> Fits:
        """Return the segments' fits as `row_losses` takes them."""
        return self.final_fits(bounds[:-1], bounds[1:])[1]

    def nearby(self, objective: Objective, points: Ints) -> Ints:
        """Return rows that may be better places for the changes."""
        return better_rows(self.gains, objective, points)

    def affordable_rows(self) -> float:
        """Return among how many rows a partition can be sought in seconds, without pruning."""
        return np.inf
