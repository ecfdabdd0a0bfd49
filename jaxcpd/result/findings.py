"""What a method finds, as plain data. `jaxcpd.Result` adds words, plots and intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import Series
from jaxcpd.result.frozen import Frozen, FrozenDict
from jaxcpd.result.observed import Observed
from jaxcpd.result.subjects import Subject


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(Frozen):
    """The fields of a `Result`, whose docstring describes them."""

    method: str
    shape: tuple[int, int]
    change_points: Ints
    times: Any
    scores: Floats
    columns: tuple[Ints, ...]
    column_names: tuple[str, ...] | None
    params: Sequence[Mapping[str, Any]]
    costs: Floats
    settings: Mapping[str, Any]
    p_value: float | None = None
    p_values: Floats | None = None
    column_gains: Floats | None = None
    outliers: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    approximations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    details: Any
    _observed: Observed | None = field(default=None, compare=False)

    @classmethod
    def _deferred(cls, build: Callable[[], Self], **known: Any) -> Self:
        """Return a result that has the `known` fields, and is built when another is first read.

        Most results of a large batch never are. `build` must refer to no array of the user's.
        """
        result = object.__new__(cls)
        known["change_points"].setflags(write=False)
        vars(result).update(known, _build=build)
        return result

    def _built(self) -> Self:
        if (build := vars(self).get("_build")) is not None:
            vars(self).update(vars(build()._built()))
            vars(self).pop("_build", None)
        return self

    def _then(self, finish: Callable[[Self], Self]) -> Self:
        """Apply a step that leaves the changes as they are, without building the result for it."""
        if "_build" not in vars(self):
            return finish(self)
        later = object.__new__(type(self))
        vars(later).update(vars(self), _build=lambda: finish(self._built()))
        return later

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in self.__dataclass_fields__ and name in vars(self._built()):
                return vars(self)[name]
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._built())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(DEFAULTS | state)  # an earlier release had fewer fields

    @property
    def segments(self) -> tuple[tuple[int, int], ...]:
        """The (start, end) of each segment, whose rows are X[start:end]."""
        return tuple(pairwise([0, *self.change_points.tolist(), self.shape[0]]))

    def labels(self) -> Ints:
        """Label each row with its segment.

        Returns:
            n integers, counted from 0.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> result.labels()
        array([0, 0, 0, 0, 1, 1, 1, 1])
        """
        return np.searchsorted(self.change_points, np.arange(self.shape[0]), "right")

    def fitted(self) -> Floats:
        """Return the fit to the data, or to a regression's y, with any trend and seasons.

        Returns:
            An array in the shape of the data or of y.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> result.fitted()
        array([1.5, 1.5, 1.5, 1.5, 8.5, 8.5, 8.5, 8.5])
        """
        if not Subject.of(self.settings).fits_values:
            raise ValueError("This model fits no value to a row. See params and residuals().")
        observed, residuals = self._data(), self.residuals()
        values = (observed.response or observed.unchanged_table()).values
        return values.reshape(residuals.shape) - residuals

    def residuals(self) -> Floats:
        """Return the data, or a regression's y, less the fit. Rows used only as lags are NaN.

        Returns:
            An array in the shape of the data or of y.

        >>> import jaxcpd as cpd
        >>> result = cpd.detect([1, 2, 1, 2, 8, 9, 8, 9], n_changes=1)
        >>> result.residuals()
        array([-0.5,  0.5, -0.5,  0.5, -0.5,  0.5, -0.5,  0.5])
        """
        observed = self._data()
        if observed.residuals is not None:
            residuals = observed.residuals.copy()
        else:
            residuals = (observed.response or observed.unchanged_table()).values.astype(np.float64)
            for (start, end), params in zip(self.segments, self.params, strict=True):
                residuals[start:end] -= params["mean"]
            if (terms := observed.terms) is not None:
                for k, (start, end) in enumerate(self.segments):
                    offsets = terms.time[start:end] - terms.centres[k]
                    residuals[start:end] -= np.outer(offsets, self.params[k]["slope"])
                residuals -= terms.waves @ terms.harmonics
        return residuals[:, 0] if (observed.response or observed.table).is_vector else residuals

    def _with(self, remarks: "Remarks") -> Self:
        """Add to the settings, notes and approximations, at a tenth of the cost of `replace`."""
        if "_build" in vars(self):
            return self._then(lambda built: built._with(remarks))
        copy = object.__new__(type(self))
        added = tuple(text for text in remarks.approximations if text not in self.approximations)
        vars(copy).update(
            vars(self),
            approximations=self.approximations + added,
            notes=self.notes + remarks.notes,
            settings=FrozenDict(self.settings, **remarks.settings),
        )
        return copy

    def _data(self) -> Observed:
        if self._observed is None:
            raise ValueError(
                "A result read from JSON, or computed across processes, holds no data. Call "
                "plot(data) to draw it; pickle stores a result together with its data."
            )
        return self._observed


# A default on the class would answer for a field that has not been built yet.
DEFAULTS = {x.name: x.default for x in fields(Findings) if hasattr(Findings, x.name)}
for _name in DEFAULTS:
    delattr(Findings, _name)


@dataclass(frozen=True)
class Remarks:
    """What a step has to add to the fields of these names."""

    approximations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)


def located_in(
    series: Series, change_points: Ints, residuals: Floats | None = None, model: object = None
) -> dict[str, Any]:
    """Return the fields of a Result that follow from the data and the change points."""
    table, change_points = series.X, np.array(change_points, np.int64)
    return {
        "shape": table.shape,
        "change_points": change_points,
        "times": change_points if table.index is None else table.index[change_points],
        "column_names": table.names,
        "_observed": Observed.of(table, residuals, series.y, model),
    }
