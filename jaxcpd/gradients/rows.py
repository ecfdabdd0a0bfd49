"""A loss's rows, read by tiles. One tile's gradients are all that is ever held."""

import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import AnyArray, Floats
from jaxcpd.costs.user_loss import UserLoss
from jaxcpd.gradients.statistics import derivatives
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.placement import Placement

CPU_TILE, ACCELERATOR_TILE = 1 << 22, 1 << 25  # numbers
COPIES = 8  # of a tile's gradients, while a kernel works on them
MOST_KEPT = 512e6  # bytes of rows on a CPU; the others are read again from the user's arrays
BLOCK_PER_ROOT = 1 / 3  # of the number of rows


def tile_size(placement: Placement) -> int:
    return ACCELERATOR_TILE if placement.accelerated else CPU_TILE


def block_length(n: int) -> int:
    """Return a power of two. Both the blocks and their number grow with the series."""
    return max(2 ** round(math.log2(BLOCK_PER_ROOT * math.sqrt(n))), 4)


class Rows:
    """`parts` are the tables that lie side by side in a row: X, any y, and any weights."""

    def __init__(self, loss: UserLoss, parts: Sequence[NDArray], placement: Placement) -> None:
        self.loss, self.parts, self.placement = loss, parts, placement
        self.n, self.width = len(parts[0]), sum(part.shape[1] for part in parts)
        self.block = block_length(self.n)
        self.length = self._tile_length()
        self.count = -(-self.n // self.length)
        tile_bytes = self.length * self.width * np.dtype(placement.dtype).itemsize
        wanted = self.count * tile_bytes
        room = placement.memory.on_device(4 * wanted, placement.devices.first) / 4
        room = room if placement.devices.platform != "cpu" else min(room, MOST_KEPT)
        self._most_kept = int(room // tile_bytes)
        self._kept: dict[int, jax.Array] = {}
        self._latest: tuple[tuple[int, bytes], jax.Array] | None = None  # a tile's gradients

    def _tile_length(self) -> int:
        numbers = self.loss.size + self.width
        most = tile_size(self.placement) // numbers
        whole = bucket(self.n)
        length = whole if whole <= most else 1 << max(most.bit_length() - 1, 0)
        return max(self.placement.tile(length, COPIES * numbers), self.block)

    def row(self, index: int) -> Floats:
        return np.concatenate([part[index] for part in self.parts]).astype(np.float64)

    def tile(self, k: int) -> jax.Array:
        if k in self._kept:
            return self._kept[k]
        rows = slice(k * self.length, (k + 1) * self.length)
        values = np.hstack([part[rows] for part in self.parts], dtype=self.placement.dtype)
        tile = self.placement.on_device(values, self.length)
        if len(self._kept) < self._most_kept:
            self._kept[k] = tile
        return tile

    def kept_tiles(self) -> list[jax.Array] | None:
        """Return all the tiles, if memory holds them."""
        return list(map(self.tile, range(self.count))) if self.count <= self._most_kept else None

    def by_tile(self, per_row: NDArray) -> Floats:
        """Cut a number for each row into tiles, with zeros after the last row."""
        padded = np.zeros(self.count * self.length, self.placement.dtype)
        padded[: self.n] = per_row
        return padded.reshape(self.count, self.length)

    def gradients(
        self, theta: AnyArray, most_rows: float = math.inf
    ) -> Iterator[tuple[int, AnyArray]]:
        """Yield each tile's number and gradients; or those of tiles spread over the series."""
        count = min(self.count, math.ceil(min(most_rows, self.n) / self.length))
        for k in (np.arange(count) * self.count // count).tolist():
            if self._latest is None or self._latest[0] != (k, theta.tobytes()):
                self._latest = None  # frees it first
                gradients = derivatives.row_gradients(self.loss, theta, self.tile(k))
                self._latest = (k, theta.tobytes()), gradients
            yield k, self._latest[1]

    def losses(self, theta: Floats, span: slice) -> Floats:
        return self.losses_and_gradient(theta, self.by_tile(np.zeros(self.n)), span)[0]

    def losses_and_gradient(
        self, theta: Floats, weights: Floats, span: slice
    ) -> tuple[Floats, Floats]:
        """Return the losses of a `span` of rows, and the gradient under the tiles' `weights`."""
        first, last = span.start // self.length, (span.stop - 1) // self.length
        point = theta.astype(self.placement.dtype)
        losses, gradient = [], np.zeros(len(theta))
        for k in range(first, last + 1):
            of_rows, of_tile = derivatives.weighted_gradient(
                self.loss, point, self.tile(k), weights[k]
            )
            losses.append(np.asarray(of_rows, np.float64))
            gradient += np.asarray(of_tile)
        skipped = first * self.length
        return np.concatenate(losses)[span.start - skipped : span.stop - skipped], gradient
