"""The many series of a batch, however they were given: their names, and each one's data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from operator import length_hint
from typing import Any

import jax
import numpy as np

from jaxcpd.inputs.integers import may_be_blurred
from jaxcpd.inputs.table import LARGEST_COPY, Table
from jaxcpd.runtime.devices import whole


@dataclass(frozen=True)
class Collection:
    names: Sequence[Hashable]  # the keys, or else the positions
    series: Any  # a list, or a NumPy array with one along its first axis
    has_keys: bool = False

    @staticmethod
    def of(argument: str, given: Any) -> "Collection":
        if isinstance(given, Mapping):
            return Collection(list(given), list(given.values()), has_keys=True)
        if type(given).__name__ in ("DataFrameGroupBy", "SeriesGroupBy"):
            from jaxcpd.inputs.groups import groups_of

            return Collection.of(argument, groups_of(given))
        is_table = hasattr(given, "columns") or getattr(given, "ndim", 2) < 2
        if is_table or isinstance(given, str) or not hasattr(given, "__iter__"):
            raise ValueError(
                f"{argument} must be a list of series, a dict of them, a pandas groupby, or an "
                "array with one along its first axis."
            )
        given = whole(given) if isinstance(given, jax.Array) else given
        is_array = hasattr(given, "ndim") and not isinstance(given, np.ma.MaskedArray)
        series = np.asarray(given) if is_array else list(given)
        return Collection(range(len(series)), series)

    def __len__(self) -> int:
        return len(self.names)

    def shapes(self) -> list[tuple[int, ...]]:
        """Return each series' shape, or a guess at it, before anything is checked."""
        if isinstance(self.series, np.ndarray):
            return [self.series.shape[1:]] * len(self)
        return [getattr(X, "shape", None) or (length_hint(X, 1),) for X in self.series]

    def matched(self, argument: str, given: Any) -> list[Any]:
        """Return the entry of `given` for each series: by its key, or else by its position."""
        other = Collection.of(argument, given)
        if len(other) != len(self):
            raise ValueError(
                f"Xs has {len(self)} series and {argument} has {len(other)}. Give one for each X."
            )
        if not other.has_keys:
            return list(other.series)
        by_name = dict(zip(other.names, other.series, strict=True))
        if lacking := [name for name in self.names if name not in by_name]:
            raise ValueError(f"Xs has the series {lacking[0]!r}, and {argument} does not.")
        return [by_name[name] for name in self.names]

    def title(self, index: int) -> str:
        """Return what messages call one of the series."""
        return f"Xs[{self.names[index]!r}]"

    def left_on_device(self, chunk: range) -> list[Table]:
        """Return the tables of a JAX array's series. The device checks their values later."""
        is_vector = self.series[chunk.start].ndim == 1
        return [
            Table(self.series[k], is_vector=is_vector, name=self.title(k), is_private=True)
            for k in chunk
        ]

    def checked_at_once(self, chunk: range) -> list[Table] | None:
        """Return private tables of a stack's small series; None unless all are finite numbers."""
        stack = self.series
        if not isinstance(stack, np.ndarray) or stack.ndim > 3 or stack.dtype.kind not in "biuf":
            return None
        if not 0 < stack[0].nbytes <= LARGEST_COPY:
            return None
        values = np.array(stack[chunk.start : chunk.stop]).reshape(len(chunk), stack.shape[1], -1)
        if not np.isfinite(values).all() or may_be_blurred(values[:, 0]):
            return None
        values.flags.writeable = False
        return [
            Table(one, is_vector=stack.ndim == 2, name=self.title(index), is_private=True)
            for index, one in zip(chunk, values, strict=True)
        ]
