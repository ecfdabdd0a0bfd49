"""Gains that are ESAC's thresholded sums of squared CUSUMs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.base import Assessment, Costs
from jaxcpd.costs.moments import MomentCosts
from jaxcpd.runtime.placement import Placement
from jaxcpd.stats.esac import best_score, sums_by_device
from jaxcpd.stats.moments import LeastSquares

SPLITS_PER_CALL = 1 << 12


@dataclass(frozen=True)
class LevelGain:
    levels: tuple[tuple[float, float, float], ...]  # each cut, centre and penalty; dense first
    varying: int

    def costs(self, rows: Floats, placement: Placement) -> Costs:
        return LevelGains(self, rows, placement)


class LevelGains(Costs):
    def __init__(self, gain: LevelGain, rows: Floats, placement: Placement) -> None:
        cuts, centres, self.penalties = np.array(gain.levels).T
        self.rules = np.array([[cuts[1:]], [centres[1:]]])
        self.varying, self.rows, self.placement = gain.varying, rows, placement
        self.prefix = placement.on_device(np.vstack([0 * rows[0], rows.cumsum(axis=0)]))

    def __call__(self, start: Ints, end: Ints) -> Floats:
        raise ValueError("This model is a gain for a split, not a cost for a segment. Use binseg.")

    def gains(self, start: Ints, split: Ints, end: Ints) -> Floats:
        wide = self.placement.accelerated

        def call(count: Ints, requests: Ints) -> list[Any]:
            sums = sums_by_device(None, wide, self.prefix, requests.T, count, self.rules)
            return [np.asarray(sums)[0].T]

        if len(start) == 0:
            return np.empty(0)
        requests = np.stack([start, split, end, 0 * start], axis=1)
        if wide:
            (sums,) = self.placement.all_at_once(call, [requests], self.rows.shape[1])
        else:
            (sums,) = self.placement.in_chunks(call, [requests], SPLITS_PER_CALL)
        if self.penalties[0] == np.inf:
            # Where no column is over the cut, a trace of the dense sum gives the search a slope.
            return sums[:, 1] - 1e-9 / (1 + sums[:, 0])
        sums[:, 0] -= self.varying
        return best_score(sums.T, self.penalties)

    def assess(self, bounds: Ints, changes: Ints) -> Assessment:
        means = MomentCosts(LeastSquares(0), self.rows, self.placement).assess(bounds, changes)
        return means._replace(gains=self.gains(*(bounds[changes + k] for k in (-1, 0, 1))))
