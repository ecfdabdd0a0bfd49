"""A block of columns in noise units, by NumPy: the CPU's faster form of `stacked.standardised`."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, accumulate
from jaxcpd.noise.scale import robust_scale
from jaxcpd.runtime.buckets import aligned_empty

ROWS_FOR_CENTRE = 64  # any centre near the mean keeps the prefix sums small


class Standardiser:
    """Series i is data[edges[i]:edges[i + 1]]. A block has the given `shape`."""

    def __init__(self, edges: Ints, shape: tuple[int, int]) -> None:
        self.edges, self.shape = edges, shape

    def centres(self, data: AnyArray) -> Floats:
        samples = (x[:, :: max(1, x.shape[1] // ROWS_FOR_CENTRE)] for _, x in self._stacks(data))
        return np.concatenate([sample.mean(axis=1, dtype=np.float64) for sample in samples])

    def scales(self, data: AnyArray) -> Floats:
        with _unbuffered():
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

    def prefix(self, block: Floats) -> Floats:
        with _unbuffered():
            accumulate(block)
        return block

    def _stacks(self, data: AnyArray) -> Iterator[tuple[slice, AnyArray]]:
        """Yield each run of equally long series as one (series, time, column) view."""
        first = 0
        for length, run in groupby(end - start for start, end in pairwise(self.edges.tolist())):
            last = first + len(list(run))
            rows = data[self.edges[first] : self.edges[last]]
            yield slice(first, last), rows.reshape(last - first, length, data.shape[1])
            first = last


@contextmanager
def _unbuffered() -> Iterator[None]:
    """Keep NumPy from copying a block's rows into a buffer, which doubles the time of a pass."""
    with np.errstate():
        np.setbufsize(512)
        yield


def _weights(scales: Floats) -> Floats:
    return 1 / np.where(scales > 0, scales, np.inf)  # a constant column becomes zeros
