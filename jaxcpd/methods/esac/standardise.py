"""A block of columns in noise units: with NumPy on a CPU, and on the device otherwise."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.noise.scale import robust_scale
from jaxcpd.runtime.buckets import aligned_empty
from jaxcpd.runtime.devices import by_columns
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.cumulative import running_sum
from jaxcpd.stats.mad import scale_along_time

ROWS_FOR_CENTRE = 64  # any centre near the mean keeps the prefix sums small

_running_sum = kernel()(running_sum)


class OnHost:
    """Series i is data[edges[i]:edges[i + 1]]. A block has the given `shape`."""

    def __init__(self, edges: Ints, shape: tuple[int, int]) -> None:
        self.edges, self.shape = edges, shape

    def centres(self, data: AnyArray) -> Floats:
        samples = (x[:, :: max(1, x.shape[1] // ROWS_FOR_CENTRE)] for _, x in self._stacks(data))
        return np.concatenate([sample.mean(axis=1, dtype=np.float64) for sample in samples])

    def scales(self, data: AnyArray, centres: Floats) -> Floats:
        return np.concatenate([robust_scale(x) for _, x in self._stacks(data)])

    def block(self, data: AnyArray, centres: Floats, scales: Floats) -> AnyArray:
        """Return the data in noise units, padded, after a row of zeros for the empty sum."""
        (n, used), padded = data.shape, aligned_empty(self.shape)
        padded[0] = padded[n + 1 :] = padded[:, used:] = 0
        targets = self._stacks(padded[1 : n + 1, :used])
        for (series, source), (_, target) in zip(self._stacks(data), targets, strict=True):
            with _unbuffered():
                np.subtract(source, centres[series, None], out=target)
                target *= _weights(scales[series, None])
        return padded

    def row_squares(self, block: AnyArray) -> Floats:
        return np.vecdot(block, block) if block.shape[1] > 4 else (block**2).sum(axis=1)

    def prefix(self, block: AnyArray, mesh: Mesh | None) -> AnyArray:
        with _unbuffered():
            _accumulate(block)
        return by_columns(mesh, block)

    def at_rows(self, prefix: Array, rows: Ints) -> Floats:
        return np.asarray(prefix)[rows]

    def _stacks(self, data: AnyArray) -> Iterator[tuple[slice, AnyArray]]:
        """Yield each run of equally long series as one (series, time, column) view."""
        first = 0
        for length, run in groupby(end - start for start, end in pairwise(self.edges.tolist())):
            last = first + len(list(run))
            rows = data[self.edges[first] : self.edges[last]]
            yield slice(first, last), rows.reshape(last - first, length, data.shape[1])
            first = last


class OnDevice(OnHost):
    """Only a few numbers per column come back to the host."""

    def centres(self, data: AnyArray) -> Floats:
        if isinstance(data, np.ndarray):
            return super().centres(data)
        return np.concatenate([np.asarray(_means(x), np.float64) for _, x in self._stacks(data)])

    def scales(self, data: AnyArray, centres: Floats) -> Floats:
        stacks = self._stacks(self._centred(data, centres))
        return np.concatenate([np.asarray(_scales(x), np.float64) for _, x in stacks])

    def block(self, data: AnyArray, centres: Floats, scales: Floats) -> AnyArray:
        return _padded(self.shape, self._centred(data, centres), _weights(scales), self._series())

    def row_squares(self, block: AnyArray) -> Floats:
        return np.asarray(_row_squares(block), np.float64)

    def prefix(self, block: AnyArray, mesh: Mesh | None) -> AnyArray:
        return _running_sum(by_columns(mesh, block)).block_until_ready()

    def at_rows(self, prefix: Array, rows: Ints) -> Floats:
        return np.asarray(_take(prefix, rows), np.float64)

    def _series(self) -> Ints:
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    def _centred(self, data: AnyArray, centres: Floats) -> Any:
        """Host data is centred before it loses its double precision."""
        if isinstance(data, np.ndarray):
            return data - centres[self._series()]
        return _less(data, centres, self._series())


@contextmanager
def _unbuffered() -> Iterator[None]:
    """Keep NumPy from copying a block's rows into a buffer, which doubles the time of a pass."""
    with np.errstate():
        np.setbufsize(512)
        yield


def _accumulate(rows: Floats) -> None:
    """Sum along time in place, by pairs of whole rows. `np.cumsum` goes column by column."""
    if len(rows) > 1:
        np.add(rows[1::2], rows[:-1:2], out=rows[1::2])
        _accumulate(rows[1::2])
        np.add(rows[2::2], rows[1:-1:2], out=rows[2::2])


def _weights(scales: Floats) -> Floats:
    return 1 / np.where(scales > 0, scales, np.inf)  # a constant column becomes zeros


@kernel()
def _means(stack: Array) -> Array:
    return stack[:, 0] + (stack - stack[:, :1].astype(float)).mean(axis=1)


@kernel()
def _scales(stack: Array) -> Array:
    return scale_along_time(stack.mT, jnp)


@kernel()
def _less(data: Array, centres: Array, series: Array) -> Array:
    return data - centres[series]


@kernel("shape")
def _padded(shape: tuple[int, int], centred: Array, weights: Array, series: Array) -> Array:
    margins = (1, shape[0] - len(centred) - 1), (0, shape[1] - centred.shape[1])
    return jnp.pad(centred * weights[series], margins)


@kernel()
def _row_squares(block: Array) -> Array:
    return (block**2).sum(axis=1)


@kernel()
def _take(prefix: Array, rows: Array) -> Array:
    return prefix[rows]
