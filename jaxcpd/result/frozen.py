"""Values that cannot be changed, and that compare by content."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, NoReturn

import jax
import numpy as np


class FrozenDict(dict):
    """A dict that refuses changes. Unlike a mapping proxy it can be pickled."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A result cannot be changed. Work on a copy, made with dict().")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, tuple[dict]]:
        return freeze, (dict(self),)


jax.tree_util.register_pytree_node(
    FrozenDict,
    lambda entries: ([entries[key] for key in sorted(entries)], tuple(sorted(entries))),
    lambda keys, values: FrozenDict(zip(keys, values, strict=True)),
)


class Stacked(Sequence[Mapping[str, Any]]):
    """A dict for each row of some arrays, made on demand: there may be millions of segments."""

    def __init__(self, **arrays: np.ndarray) -> None:
        self.arrays = FrozenDict(arrays)
        for array in arrays.values():
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[i] for i in range(len(self))[index])
        return freeze({name: array[index] for name, array in self.arrays.items()})

    def __repr__(self) -> str:
        return repr(self[:])


class StackedTrees(Stacked):
    """A user's pytree for each segment. Each is made anew, so it can have the user's containers."""

    def __init__(self, name: str, trees: Sequence[Any]) -> None:
        self.name, self.structure = name, jax.tree.structure(trees[0])
        leaves = zip(*map(jax.tree.leaves, trees), strict=True)
        super().__init__(**{str(k): np.stack(each) for k, each in enumerate(leaves)})

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return super().__getitem__(index)
        leaves = [array[index, ...] for array in self.arrays.values()]
        return FrozenDict({self.name: jax.tree.unflatten(self.structure, leaves)})


def freeze(value: Any) -> Any:
    """Make the arrays and dicts in `value` read-only."""
    kind = type(value)
    if kind is np.ndarray:
        value.setflags(False)  # a keyword would triple its time
    elif kind is dict:
        return FrozenDict({key: freeze(item) for key, item in value.items()})
    elif kind is tuple or kind is list:
        return tuple(map(freeze, value))
    return value


def same(a: Any, b: Any) -> bool:
    """Compare nested values that may hold arrays."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, tuple | list | Stacked) and isinstance(b, tuple | list | Stacked):
        return len(a) == len(b) and all(map(same, a, b))
    if hasattr(a, "shape") or hasattr(b, "shape"):
        are_floats = np.asarray(a).dtype.kind == np.asarray(b).dtype.kind == "f"
        return np.array_equal(a, b, equal_nan=are_floats)
    return bool(a == b)


class Frozen:
    """Base of the frozen dataclasses that hold arrays."""

    def __post_init__(self) -> None:
        state = vars(self)
        for name, value in state.items():  # a batch makes thousands, so calls are spared
            if (kind := type(value)) is np.ndarray:
                value.setflags(write=False)
            elif kind in (dict, tuple, list) and value != ():
                state[name] = freeze(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        assert is_dataclass(self)
        names = [field.name for field in fields(self) if field.compare]
        return all(same(getattr(self, name), getattr(other, name)) for name in names)
