"""The test of any window of blocks, against the largest of all windows in noise."""

import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.gradients.blocks import BlockTable
from jaxcpd.gradients.rows import tile_size
from jaxcpd.gradients.statistics import scan
from jaxcpd.inference.resampling import gumbel_law, random_signs
from jaxcpd.runtime.placement import Placement

DRAWS = 64
FEWEST_BLOCKS = 4  # on each side of a window; with fewer, random signs hardly vary its contrast
PRIOR_ROWS = 32


def as_windows(*edges: Ints | int) -> Ints:
    """From a, b, c and e: the windows that set the blocks a:b against c:e."""
    return np.stack(np.broadcast_arrays(*edges), axis=1)


def widths_for(blocks: int) -> Ints:
    """Return the windows' reaches, which double until one covers so many blocks."""
    return FEWEST_BLOCKS << np.arange(max(int(blocks - 1) // FEWEST_BLOCKS, 0).bit_length() + 1)


def windows_in(start: int, end: int, margin: int = FEWEST_BLOCKS) -> Ints:
    """Return the windows that scan the blocks start:end. Wider ones lie further apart."""
    windows = []
    for width in widths_for(end - start).tolist():
        stride = max(min(width // 4, (end - start) // 16), 1)
        splits = np.arange(start + margin, end - margin + 1)
        splits = np.union1d(splits[::stride], splits[-1:])
        first, last = (splits - width).clip(min=start), (splits + width).clip(max=end)
        windows.append(as_windows(first, splits, splits, last))
    return np.concatenate(windows)


def windows_at_once(blocks: int, parameters: int, placement: Placement) -> int:
    """A call also passes over all the blocks, so its windows are at least half as many."""
    most = max(tile_size(placement) // parameters, blocks // 2)
    return min(len(windows_in(0, blocks)) + 16, most)


class Scanner:
    """At first the noise is the blocks' own differences of halves, which no change enters."""

    def __init__(self, table: BlockTable, block: int, seed: int, placement: Placement) -> None:
        self.table, self.seed, self.placement = table, seed, placement
        self.totals = scan.totals_of(placement.accelerated, table.sums, table.variances)
        self.usual = np.asarray(self.totals.variances)[-1] / placement.dtype(table.length)
        self.prior = placement.dtype(PRIOR_ROWS / block)
        self.inflation: AnyArray = np.ones_like(self.usual)
        self.capacity = windows_at_once(len(table.sums), self.usual.shape[1], placement)
        self._calibrate(table.noise)

    def scores(self, windows: Ints) -> Floats:
        """Return each window's best level, on the scale of a standard Gumbel maximum."""
        levels = self.placement.in_chunks(self._levels, [windows], self.capacity)[0].T
        best = self.of_levels.standard(levels).max(axis=0, keepdims=True)
        return self.of_best.standard(best)[0]

    def z_scores(self, weights: Floats) -> Floats:
        """Return the (contrasts, 2, d) z-scores, from each contrast's weights on the blocks."""
        table = self.table
        weights = np.pad(weights, [(0, 0), (0, len(table.sums) - table.length)])

        def of_chunk(_: int, weights: Floats) -> list[Array]:
            return [scan.z_scores(table.sums, table.variances, self.inflation, weights)]

        return self.placement.in_chunks(of_chunk, [weights], 8)[0]

    def allow_for_dependence(self, segments: Ints) -> None:
        """Raise the variances by the blocks' autocorrelation within the (segments, 2) runs."""
        self.inflation = self._residuals(segments)[1]

    def resample_residuals(self, segments: Ints) -> None:
        """Take as the noise what these segments leave, with any dependence within a block."""
        self._calibrate(self._residuals(segments)[0])

    def _residuals(self, segments: Ints) -> tuple[Array, Array]:
        of_block = np.zeros((len(self.table.sums), 2), np.int32)
        for start, end in segments:
            of_block[start:end] = start, end
        return scan.residual_noise(self.table.sums, self.totals.sums, of_block)

    def _precisions(self, windows: AnyArray) -> Array:
        return scan.precisions(self.totals.variances, self.usual, self.prior, windows)

    def _levels(self, _: int, windows: Ints) -> list[Array]:
        precision = self._precisions(windows)
        return [scan.observed_levels(self.totals.sums, precision, self.inflation, windows)]

    def _calibrate(self, noise: Array) -> None:
        """Fit the laws of each level's maximum, and of their best, to a wild bootstrap."""
        windows = windows_in(0, self.table.length)
        signs = random_signs(self.seed, DRAWS, len(noise))
        chunks = np.array_split(windows, -(-len(windows) // self.capacity))
        maxima = np.max([self._maxima(noise, chunk, signs) for chunk in chunks], axis=0)
        self.of_levels = gumbel_law(maxima)
        self.of_best = gumbel_law(self.of_levels.standard(maxima).max(axis=0, keepdims=True))

    def _maxima(self, noise: Array, windows: Ints, signs: Floats) -> Floats:
        """Return the (levels, draws) maxima over these windows."""
        placement = self.placement
        padded = placement.padded(windows, self.capacity)
        precision = self._precisions(padded)

        def of_draws(_: int, signs: Floats) -> list[Array]:
            return [scan.largest_levels(placement.accelerated, noise, precision, padded, signs)]

        at_once = placement.tile(DRAWS, 3 * precision.size) if placement.accelerated else 8
        return placement.in_chunks(of_draws, [signs], at_once)[0].T
