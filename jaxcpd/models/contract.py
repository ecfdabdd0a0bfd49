"""What a model is, with the types that it needs. It prepares a series once, for any search."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Fits, Floats, Ints
from jaxcpd.costs.families import Family
from jaxcpd.inference.assumptions import Assumptions
from jaxcpd.inputs.table import Series
from jaxcpd.result.findings import Remarks
from jaxcpd.result.subjects import Subject
from jaxcpd.runtime.placement import Placement

NO_REMARKS = Remarks()


class Model(ABC):
    """A small immutable value that holds settings and no data."""

    subject: ClassVar[Subject] = Subject.LEVEL  # what its changes are told as
    needs_y: ClassVar[bool | None] = False  # None if y is optional
    assumes: ClassVar[Assumptions] = Assumptions()  # the residuals are checked for these
    takes_weights: ClassVar[bool] = False
    offset_on: ClassVar[str | None] = None  # the "level" of the data, or a linear "predictor"
    reads_labels: ClassVar[bool] = False  # if so, columns of text are categories
    reads_nested: ClassVar[bool] = False  # if so, a row may be any array, or a dict of arrays
    shortest_interval: ClassVar[int] = 2  # that binseg searches by default, in units of min_size

    @abstractmethod
    def prepare(self, series: Series, placement: Placement) -> "Problem": ...

    def prepare_all(self, batch: Sequence[Series], placement: Placement) -> list["Problem"]:
        """Override this to share device calls among the series."""
        return [self.prepare(series, placement) for series in batch]

    def prepare_traced(self, X: Array, y: Array | None) -> "TracedProblem":
        """Do what `prepare` does at fixed shapes, for `jaxcpd.traced`."""
        raise ValueError(
            f"The model {type(self).__name__} cannot be traced. Those in closed form can, and for "
            "pelt also Binomial, Poisson and Custom."
        )

    def calibrated(self, problem: "Problem", placement: Placement) -> "Problem":
        """Measure what a named penalty means, if no formula tells."""
        return problem


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One prepared series. Those of equal `family` and width share code and device calls."""

    family: Family
    rows: AnyArray  # standardised, so that the family needs to know nothing else of the series
    dimension: float  # the d of the penalties
    min_size: int
    describe: "Describe"
    lag: int = 0  # leading rows of the data that serve only as history
    cost_per_row: float = 0.0  # what standardising took off the cost
    box: Floats | None = None  # a loss's first theta, lower bounds and upper bounds
    threshold: float | None = None  # what a named penalty means, if not the formula's beta
    warning: str | None = None  # a warning that is due if changes are found
    remarks: Remarks = NO_REMARKS


class TracedProblem(NamedTuple):
    """A `Problem` under a JAX transformation. Its sizes take the columns to be independent."""

    family: Family
    rows: Array
    dimension: float | Array
    min_size: int
    is_degenerate: bool | Array = False  # whether `prepare` would treat the data in another way
    is_invalid: bool | Array = False  # whether it would refuse the data
    cost_per_row: float | Array = 0.0
    box: Array | None = None


class Describe(Protocol):
    def __call__(self, bounds: Ints, fits: Fits) -> "Description": ...


class Description(NamedTuple):
    """A partition's fit, in the user's units."""

    params: Sequence[Mapping[str, Any]]
    columns: Sequence[Ints]  # those that take part in each change
    residuals: Floats | None  # None means the data less each segment's "mean"


@runtime_checkable
class Bounded(Protocol):
    """A model whose parameters `SeGD` may bound. `default` stands for None."""

    def bound_on_theta(self, series: Series, bound: Any, default: float) -> Floats: ...
