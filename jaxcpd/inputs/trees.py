"""Pytrees of arrays as flat vectors: a loss's parameters, and rows that are images or dicts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import AnyArray

Shape = tuple[int, ...]


def unflattened(structure: Any, shapes: Sequence[Shape], vector: AnyArray) -> Any:
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    pieces = zip([0, *ends], ends, shapes, strict=False)
    return structure.unflatten([vector[a:b].reshape(shape) for a, b, shape in pieces])


def leaf_names(tree: Any, root: str) -> tuple[str, ...]:
    """Name each leaf by its path, as in "layers[0].w". A path with no first word gets `root`."""

    def step(key: Any) -> str:
        label = getattr(key, "key", getattr(key, "name", getattr(key, "idx", None)))
        return f".{label}" if isinstance(label, str) else f"[{label}]"

    paths = ("".join(map(step, path)) for path, _ in jax.tree.leaves_with_path(tree))
    return tuple(path[1:] if path.startswith(".") else root + path for path in paths)


def indexed(name: str, index: Sequence[object]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if len(index) else name


def element_names(names: Sequence[str], shapes: Sequence[Shape]) -> tuple[str, ...]:
    """Name each element of the flat vector, as in "w[4, 7]"."""
    leaves = zip(names, shapes, strict=True)
    return tuple(indexed(name, index) for name, shape in leaves for index in np.ndindex(shape))


@dataclass(frozen=True)
class Layout:
    """How a table's flat row becomes the row that the user gave."""

    structure: Any
    shapes: tuple[Shape, ...]
    kinds: tuple[str, ...]  # of each leaf's dtype

    def restored(self, row: AnyArray) -> Any:
        leaves = jax.tree.leaves(unflattened(self.structure, self.shapes, row))
        types = ({"b": bool, "i": int, "u": int}.get(kind, row.dtype) for kind in self.kinds)
        typed = (leaf.astype(dtype) for leaf, dtype in zip(leaves, types, strict=True))
        return self.structure.unflatten(typed)


def is_nested(data: Any) -> bool:
    """Tell whether a row of `data` is more than a vector."""
    if isinstance(data, list | tuple):
        return len(data) > 0 and np.ndim(data[0]) > 1
    return isinstance(data, Mapping) or getattr(data, "ndim", 0) > 2


def flat_rows(data: Any, name: str) -> tuple[NDArray, tuple[str, ...] | None, Layout]:
    """Return the (rows, columns) values, the columns' names if there are keys, and the layout."""
    tree = _as_arrays(data, name)
    leaves, structure = jax.tree.flatten(tree)
    names = leaf_names(tree, name)
    if not leaves:
        raise ValueError(f"{name} is an empty dict. Give at least one array.")
    for leaf, title in zip(leaves, names, strict=True):
        is_numeric = leaf.dtype.kind in "biuf" or np.can_cast(leaf.dtype, np.float64)
        if leaf.ndim == 0 or not is_numeric:
            raise ValueError(
                f"{title} must be an array of numbers with time along its first axis; got "
                f"{leaf.dtype} of shape {leaf.shape}."
            )
        if len(leaf) != len(leaves[0]):
            raise ValueError(
                f"In {name}, {names[0]} has {len(leaves[0])} rows and {title} has {len(leaf)}. "
                "Give every array the same rows."
            )
    shapes = tuple(leaf.shape[1:] for leaf in leaves)
    layout = Layout(structure, shapes, tuple(leaf.dtype.kind for leaf in leaves))
    tables = [leaf.reshape(len(leaf), math.prod(leaf.shape[1:])) for leaf in leaves]
    values = tables[0] if len(tables) == 1 else np.hstack(tables)
    return values, element_names(names, shapes) if isinstance(data, Mapping) else None, layout


def _as_arrays(data: Any, name: str) -> Any:
    if isinstance(data, Mapping):
        return {key: _as_arrays(value, f"{name}[{key!r}]") for key, value in data.items()}
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(np.float64), np.nan)
    try:
        return np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in shape. Give them all one shape.") from None
