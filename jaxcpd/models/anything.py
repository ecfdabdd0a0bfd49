"""`model="any"`, which is several models and so has no one cost."""

from dataclasses import dataclass

from jaxcpd.messages import worded
from jaxcpd.models.contract import Model, Placement, Problem, Series


@dataclass(frozen=True)
class Anything(Model):
    reads_labels = True

    def prepare(self, series: Series, placement: Placement) -> Problem:
        raise ValueError(
            worded(
                '{model=any} works with detect. Here use one of its parts, "distribution" '
                'or "shape".'
            )
        )
