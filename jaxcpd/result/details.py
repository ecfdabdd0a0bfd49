"""Each method's own evidence."""

from dataclasses import dataclass
from typing import Any

from jaxcpd.arrays import Floats, Ints
from jaxcpd.result.frozen import Frozen


class Details(Frozen):
    """Base of the typed `Result.details`. A subclass's name is part of the JSON format."""

    def per_change(self) -> dict[str, Any]:
        """Return the columns that this evidence adds to `Result.to_frame()`."""
        return {}


@dataclass(frozen=True, eq=False)
class EsacDetails(Details):
    """The evidence of `esac`.

    Attributes:
        intervals: For each change, the rows start:end on which it was scored.
        sparsities: For each change, the level that explains it best; p means dense.
        noise_scale: Each column's scale; 0 for a constant column, which is left out.
        sparsity_grid: The levels, dense first.
        penalties: Each level's penalty in the test.
        estimate: With `single=True`, the best split even if the test finds no change.
    """

    intervals: Ints
    sparsities: Ints
    noise_scale: Floats
    sparsity_grid: Ints
    penalties: Floats
    estimate: int | None

    def per_change(self) -> dict[str, Any]:
        start, end = self.intervals.T
        return {"interval_start": start, "interval_end": end, "sparsity": self.sparsities}
