"""Series of one width along the leading axis of one array on the device."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from jaxcpd.arrays import AnyArray, Floats, Ints, series_at
from jaxcpd.inputs.integers import less_origin
from jaxcpd.inputs.table import Resident, Series, is_on_disk
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.devices import AXIS, by_columns
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import NeedsFloat64, Placement

WORKING_COPIES = 12  # of the data, while it is sorted, standardised and summed
NUMBERS_PER_ROW = 512  # beside those, for the splits of one layer of intervals
JOINED_CELLS = 1 << 15
MOST_ROWS = 1 << 22  # so that a series' splits can be counted in int32


@dataclass(frozen=True, eq=False)
class Stack(Sequence[Series]):
    """Rows beyond a series' length repeat its last. Added series are copies, added columns 0."""

    series: Sequence[Series]
    values: Float[Array, "series rows columns"]  # less the origins, so that float32 is enough
    origins: Floats  # each series' first row
    lengths: Ints  # of the added series too

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    def __getitem__(self, index: Any) -> Any:
        return self.series[index]

    @property
    def edges(self) -> Ints:
        return np.append(0, self.lengths[: len(self)].cumsum())

    def places(self, rows: Ints) -> Ints:
        """Return where rows of the series, counted end to end, lie among all the padded rows."""
        edges = self.edges
        owner = series_at(edges[:-1], rows)
        return owner * self.values.shape[1] + rows - edges[owner]

    @staticmethod
    def of(batch: Sequence[Series], placement: Placement) -> "Stack":
        data, mesh = [series.X.values for series in batch], placement.devices.mesh
        count, rows, p = _padded_shape(batch)
        shape = count, rows, p + (-p % mesh.size if mesh else 0)
        lengths = placement.padded(np.array(list(map(len, data))), count)
        values: AnyArray
        if all(isinstance(x, Resident) and x.array is data[0].array for x in data):
            values, origins = _from_device(batch, shape, placement)
        else:
            values, origins = _from_host([s.on_host().X.values for s in batch], shape, placement)
        placed = jax.device_put(values) if mesh is None else by_columns(mesh, values)
        return Stack(batch, placed, origins, lengths)


def fits_as_stack(batch: Sequence[Series], placement: Placement) -> bool:
    count, rows, p = _padded_shape(batch)
    is_whole = placement.tile(count * rows, numbers_per_row(p)) == count * rows
    return is_whole and rows <= MOST_ROWS and not is_on_disk(batch[0].X.values)


def numbers_per_row(columns: int) -> int:
    return WORKING_COPIES * columns + NUMBERS_PER_ROW


def _padded_shape(batch: Sequence[Series]) -> tuple[int, int, int]:
    longest = max(len(series.X.values) for series in batch)
    return bucket(len(batch), 1), bucket(longest + 1), batch[0].X.shape[1]


def _from_host(
    data: Sequence[NDArray], shape: tuple[int, int, int], placement: Placement
) -> tuple[Floats, Floats]:
    values = aligned_empty(shape, placement.dtype)
    origins = np.array([x[0] for x in data], float)
    values[..., origins.shape[1] :] = 0
    try:
        with np.errstate(all="raise" if placement.dtype is np.float32 else "ignore"):
            for first, run in _runs(data):
                count, n, p = run.shape
                target, own_origins = values[first : first + count], origins[first : first + count]
                np.subtract(run, own_origins[:, None], out=target[:, :n, :p], casting="same_kind")
                target[:, n:] = target[:, n - 1, None]
    except FloatingPointError:
        raise NeedsFloat64 from None
    values[len(data) :] = values[len(data) - 1]
    return values, origins


def _runs(data: Sequence[NDArray]) -> Iterator[tuple[int, NDArray]]:
    """Join neighbouring small series of one length and type, which then share NumPy's calls."""
    first = 0
    for _, alike in groupby(data, lambda x: (len(x), x.dtype)):
        size = max(JOINED_CELLS // data[first].size, 1)
        while some := list(islice(alike, size)):
            yield first, np.array(some) if len(some) > 1 else some[0][None]
            first += len(some)


def _from_device(
    batch: Sequence[Series], shape: tuple[int, int, int], placement: Placement
) -> tuple[Array, Floats]:
    first, mesh = batch[0].X.values, placement.devices.mesh
    indices = np.array([series.X.values.index or 0 for series in batch])
    home = placement.devices.first
    if mesh is not None:  # the user's own mesh may have typed axes
        is_even = first.array.shape[-1] % mesh.size == 0 and first.ndim == 2
        home = NamedSharding(mesh, PartitionSpec(None, AXIS) if is_even else PartitionSpec())
    with jax.enable_x64(placement.dtype is np.float64 or first.array.dtype.itemsize == 8):
        array = jax.device_put(first.array, home)
        which = placement.padded(indices, shape[0])
        values, *small = _padded(first.shape, shape, np.dtype(placement.dtype), array, which)
    origins, finite, lost = (np.asarray(x)[: len(batch)] for x in small)
    if not finite.all():
        batch[int(finite.argmin())].on_host()  # which names the cell
    placement.require_precision(np.inf if lost.any() else 0)
    return values, origins.astype(np.float64)


@kernel("each", "shape", "dtype")
def _padded(
    each: tuple[int, int], shape: tuple[int, int, int], dtype: Any, array: Array, which: Array
) -> tuple[Array, ...]:
    """Also return the origins, whether each series is finite, and whether it is out of range."""
    x = array.reshape(-1, *each)[which]
    exact = less_origin(x, x[:, :1], dtype)
    values = exact.astype(dtype)
    lost = jnp.isinf(values) | (values == 0) & (exact != 0)
    values = jnp.pad(values, ((0, 0), (0, shape[1] - each[0]), (0, 0)), "edge")
    values = jnp.pad(values, ((0, 0), (0, 0), (0, shape[2] - each[1])))
    return values, x[:, 0], jnp.isfinite(x).all(axis=(1, 2)), lost.any(axis=(1, 2))


def end_to_end(each: Sequence[Resident], placement: Placement) -> Array:
    """Return the rows of series of one padded array, one after the other and padded again."""
    edges, indices = np.cumsum([0, *(x.shape[0] for x in each)]), np.array([x.index for x in each])
    fields = (placement.padded(x, bucket(len(each), 1)) for x in (edges[:-1], edges[1:], indices))
    return _end_to_end(bucket(int(edges[-1]) + 1, 512), each[0].array, *fields)


@kernel("size")
def _end_to_end(size: int, stack: Array, starts: Array, ends: Array, indices: Array) -> Array:
    row = jnp.minimum(jnp.arange(size, dtype=jnp.int32), ends[-1] - 1)
    owner = jnp.zeros(size, jnp.int32).at[ends].set(1).cumsum()[row]
    return stack[indices[owner], row - starts[owner]]


@kernel()
def at_places(stack: Float[Array, "series rows p"], places: Int[Array, " k"]) -> Array:
    return stack.reshape(-1, stack.shape[2])[places]
