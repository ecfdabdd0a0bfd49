"""`vmap` for NumPy: a formula that is written for one series runs on many, with nothing compiled.

A `Batched` array looks like one series' array, and hides a last axis that runs over the series.
NumPy aligns shapes from the right, so broadcasting needs no help, and each of its inner loops
is as long as the batch. As in JAX, nothing is ever changed in place.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import accumulate

Axis = int | tuple[int, ...] | None

FEWEST_ACCUMULATED = 1 << 13  # cells, from which adding whole rows repays its further calls


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., "Batched"]:
    if reflected:
        return lambda self, other: Batched(ufunc(_spread(other), self.values))
    return lambda self, other: Batched(ufunc(self.values, _spread(other)))


def _reduction(ufunc: np.ufunc) -> Callable[..., "Batched"]:
    def reduce(self: "Batched", axis: Axis = None, keepdims: bool = False) -> "Batched":
        return Batched(ufunc.reduce(self.values, self.axes(axis), keepdims=keepdims))

    return reduce


class Batched:
    """An array of each series of a batch, all of one shape."""

    __slots__ = ("values",)

    def __init__(self, values: NDArray) -> None:
        self.values = values

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    @property
    def ndim(self) -> int:
        return self.values.ndim - 1

    @property
    def size(self) -> int:
        return self.values.size // self.count

    @property
    def count(self) -> int:
        """How many series there are."""
        return self.values.shape[-1]

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def axes(self, axis: Axis) -> Any:
        """Return where a series' own axes lie in `values`."""
        if axis is None:
            return tuple(range(self.ndim))
        return axis - (axis < 0) if isinstance(axis, int) else tuple(map(self.axes, axis))

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __mod__ = _operator(np.floor_divide), _operator(np.mod)
    __and__, __or__ = _operator(np.bitwise_and), _operator(np.bitwise_or)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)  # type: ignore[assignment]
    sum, max, min = _reduction(np.add), _reduction(np.maximum), _reduction(np.minimum)
    any, all = _reduction(np.logical_or), _reduction(np.logical_and)

    def __pow__(self, exponent: Any) -> "Batched":
        return Batched(self.values ** _spread(exponent))

    def __neg__(self) -> "Batched":
        return Batched(-self.values)

    def __abs__(self) -> "Batched":
        return Batched(abs(self.values))

    def __invert__(self) -> "Batched":
        return Batched(~self.values)

    def __matmul__(self, other: Any) -> "Batched":
        return _matmul(self, other)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["Batched"]:
        return map(Batched, self.values)

    def __getitem__(self, index: Any) -> "Batched":
        parts = index if type(index) is tuple else (index,)
        if Batched in map(type, parts):
            return _gathered(self, parts)
        return Batched(self.values[(*parts, slice(None))])

    def __bool__(self) -> NoReturn:
        raise TypeError("The series of a batch may disagree. Use where, in place of a branch.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise TypeError("This step of NumPy's has no rule for a batch.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__":
            return NotImplemented
        return _matmul(*inputs) if ufunc is np.matmul else Batched(ufunc(*map(_spread, inputs)))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return RULES[function](*args, **kwargs) if function in RULES else NotImplemented

    @property
    def T(self) -> "Batched":
        return Batched(self.values.transpose(*reversed(range(self.ndim)), self.ndim))

    @property
    def mT(self) -> "Batched":
        return Batched(self.values.swapaxes(-2, -3))

    @property
    def real(self) -> "Batched":
        return Batched(self.values.real)

    @property
    def imag(self) -> "Batched":
        return Batched(self.values.imag)

    def astype(self, dtype: Any) -> "Batched":
        return Batched(self.values.astype(dtype))

    def reshape(self, *shape: Any) -> "Batched":
        shape = shape[0] if isinstance(shape[0], tuple) else shape
        return Batched(self.values.reshape(*shape, self.count))

    def ravel(self) -> "Batched":
        return self.reshape(self.size)

    def clip(self, min: Any = None, max: Any = None) -> "Batched":
        return _clip(self, min, max)

    def argmin(self, axis: int = 0) -> "Batched":
        return Batched(self.values.argmin(self.axes(axis)))

    def argmax(self, axis: int = 0) -> "Batched":
        return Batched(self.values.argmax(self.axes(axis)))

    def cumsum(self, axis: int) -> "Batched":
        if self.values.size < FEWEST_ACCUMULATED:
            return Batched(self.values.cumsum(self.axes(axis)))
        sums = self.values.astype(np.result_type(self.dtype, 0))
        accumulate(sums.swapaxes(0, self.axes(axis)))
        return Batched(sums)


def _spread(x: Any) -> Any:
    """Return the array with its axis of series, which is of length 1 if they all share it."""
    if type(x) is Batched:
        return x.values
    return x[..., None] if type(x) is np.ndarray else x


def _of_each(arrays: Sequence[Any]) -> list[NDArray]:
    """Return the arrays with their axes of series, all of the full length."""
    count = next(x.count for x in arrays if type(x) is Batched)
    return [
        x.values if type(x) is Batched else np.broadcast_to(_spread(x), (*x.shape, count))
        for x in arrays
    ]


def _matmul(left: Any, right: Any) -> Batched:
    """BLAS wants each series' matrices in one piece, so the series go first meanwhile."""
    if right.ndim == 1:
        return (left * right).sum(axis=-1)
    if left.ndim == 1:
        return (left[:, None] * right).sum(axis=-2)

    def series_first(x: Any) -> NDArray:
        values = _spread(x)[(None,) * (max(left.ndim, right.ndim) - x.ndim)]
        return np.ascontiguousarray(values.transpose(-1, *range(values.ndim - 1)))

    product = series_first(left) @ series_first(right)
    return Batched(np.ascontiguousarray(product.transpose(*range(1, product.ndim), 0)))


def _gathered(array: Batched, parts: tuple[Any, ...]) -> Batched:
    """Index each series' array by its own indices."""
    *leading, last = parts
    if len(parts) == array.ndim and all(type(x) is slice and x == slice(None) for x in leading):
        # Taking from the last axis alone is common, and several times as fast on flat indices.
        flat = array.values.reshape(*array.shape[:-1], -1)
        return Batched(flat.take(last.values * array.count + np.arange(array.count), axis=-1))
    advanced = [k for k, part in enumerate(parts) if isinstance(part, Batched | np.ndarray | int)]
    rank = max(getattr(parts[k], "ndim", 0) for k in advanced)
    own = [_spread(part) for part in parts]
    # With the series' axis first, NumPy puts the indices' axes first, and that one last of them.
    source = array.values.transpose(-1, *range(array.ndim))
    taken = source[(np.arange(array.count), *own)]
    kept = list(range(rank + 1, taken.ndim))
    are_adjacent = advanced[-1] - advanced[0] == len(advanced) - 1
    before = advanced[0] if are_adjacent else 0
    if are_adjacent and any(part is Ellipsis for part in parts[:before]):
        before += array.ndim - sum(part is not None for part in parts)
    order = *kept[:before], *range(rank), *kept[before:], rank
    return Batched(np.ascontiguousarray(taken.transpose(order)))


def _clip(x: Any, low: Any, high: Any) -> Batched:
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _concatenate(arrays: Sequence[Any], axis: int = 0) -> Batched:
    return Batched(np.concatenate(_of_each(arrays), axis - (axis < 0)))


def _stack(arrays: Sequence[Any], axis: int = 0) -> Batched:
    return Batched(np.stack(_of_each(arrays), axis - (axis < 0)))


def _diagonal(x: Batched, axis1: int = 0, axis2: int = 1) -> Batched:
    return Batched(x.values.diagonal(0, x.axes(axis1), x.axes(axis2)).swapaxes(-1, -2))


def _take_along_axis(x: Batched, indices: Any, axis: int) -> Batched:
    return Batched(np.take_along_axis(x.values, _spread(indices), x.axes(axis)))


def _filled_like(fill: Callable[..., NDArray]) -> Callable[..., Batched]:
    return lambda x, dtype=None: Batched(fill(x.values.shape, dtype or x.dtype))


RULES: dict[Any, Callable[..., Batched]] = {
    np.broadcast_to: lambda x, shape: Batched(np.broadcast_to(x.values, (*shape, x.count))),
    np.clip: _clip,
    np.concatenate: _concatenate,
    np.diagonal: _diagonal,
    np.diff: lambda x, axis=-1: Batched(np.diff(x.values, axis=x.axes(axis))),
    np.fft.rfft: lambda x, n, axis: Batched(np.fft.rfft(x.values, n, x.axes(axis))),
    np.hstack: lambda arrays: _concatenate(arrays, min(arrays[0].ndim - 1, 1)),
    np.ones_like: _filled_like(np.ones),
    np.repeat: lambda x, times, axis: Batched(x.values.repeat(times, x.axes(axis))),
    np.round: np.rint,
    np.sort: lambda x, axis=-1: Batched(np.sort(x.values, x.axes(axis))),
    np.stack: _stack,
    np.take_along_axis: _take_along_axis,
    np.where: lambda *operands: Batched(np.where(*map(_spread, operands))),
    np.zeros_like: _filled_like(np.zeros),
}
