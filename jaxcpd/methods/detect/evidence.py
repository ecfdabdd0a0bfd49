"""What "any" says of the changes that it has found: their kinds, and how sharp each is."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Bools, Floats, Ints, root_mean_square
from jaxcpd.inference.location import Prices, prices_of_scores, split_of_memory
from jaxcpd.methods.detect.kinds import Kind, mean_kind, other_kind
from jaxcpd.methods.detect.splitting import Splitter
from jaxcpd.models.contract import Model
from jaxcpd.search.lines import Shape

REACH = 50  # rows on each side, which show the direction of a change of the mean


@dataclass(frozen=True)
class Evidence:
    values: Floats
    steady: Floats  # without levels and slopes
    is_label: Bools
    shape: Shape
    of_mean: Collection[int]  # the changes that the first stage found
    splitter: Splitter
    model: Model

    def named(self, bounds: Ints) -> tuple[list[Kind], Ints]:
        """Return the kinds, and the bounds with each change of memory at its best row."""
        kinds, bounds = [], bounds.copy()
        for k in range(len(bounds) - 2):
            start, split, end = bounds[k : k + 3].tolist()
            kinds.append(kind := self._kind(start, split, end))
            if kind.name == "serial dependence":
                rows = self.steady[start:end, kind.columns]
                bounds[k + 1] = start + split_of_memory(rows, split - start, self.splitter.min_size)
        return kinds, bounds

    def prices(self, bounds: Ints) -> list[Prices]:
        spans = np.stack([bounds[:-2], bounds[1:-1], bounds[2:]], axis=1).tolist()
        return [prices_of_scores(self._scores(*span), span[1] - span[0]) for span in spans]

    def _kind(self, start: int, split: int, end: int) -> Kind:
        if split in self.of_mean:
            time = self.shape.within(start, end).time
            found = mean_kind(self.values[start:end], time, split - start)
            is_of_labels = self.is_label[found.gains.argmax()]
            return found._replace(name="distribution") if is_of_labels else found
        with_time = not isinstance(self.model, models.Distribution)
        found = other_kind(self.steady[start:end], split - start, self.is_label, with_time)
        return found._replace(name="shape") if isinstance(self.model, models.Shape) else found

    def _scores(self, start: int, split: int, end: int) -> Floats:
        """Return one number for each row, whose mean changes at the split."""
        if split not in self.of_mean:
            (best,) = self.splitter.best([(start, end)])
            if len(best.verdict.edges):
                return self.splitter.scores(best)
        shape, size = self.shape.within(start, end), split - start
        left = shape.residuals(self.values[start:end], np.array([0, end - start]))
        z = left / root_mean_square(left)
        return z @ (z[size:][:REACH].mean(axis=0) - z[:size][-REACH:].mean(axis=0))
