"""The sweeps over a prepared table: a scan of all windows, and a close look at a few."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.runtime.kernels import Kernel
from jaxcpd.wide.significance import redundancies, surprises
from jaxcpd.wide.statistics import moderation
from jaxcpd.wide.statistics.contrasts import Noise, Prefixes, Windows
from jaxcpd.wide.statistics.scan import (
    GROUP,
    Evidence,
    Pooled,
    Variances,
    all_contrasts,
    examined,
    scan,
    variances,
)
from jaxcpd.wide.tiles import Tiles
from jaxcpd.wide.windows import Levels

MODERATED = Kernel(moderation.moderated, (), reorder=False)
CHANGES_AT_ONCE = 8
LONG_RUN_WINDOWS = 8  # end to end


class Scan(NamedTuple):
    """All the windows, one after the other."""

    levels: Levels
    windows: Windows
    rows: Ints  # that each tests
    surprise: Floats  # -log of its p-value
    sparsity: Ints  # the statistic that has it
    largest: Floats  # squared z-score
    in_theory: Floats  # the surprise of that in Gaussian noise

    @property
    def is_bend(self) -> Bools:
        return self.levels.is_bend[self.windows.level]

    def surprise_near(self, row: int) -> float:
        """Return the most surprise among each level's window that is nearest to the row."""
        sizes, strides = GROUP * self.levels.groups, self.levels.strides
        nearest = np.minimum((row + strides // 2) // strides, sizes - 1)
        return float(self.surprise[sizes.cumsum() - sizes + nearest].max())


class Scanner:
    """It holds the noise that the last scan found."""

    noise: Noise
    redundancy: Floats

    def __init__(self, tiles: Tiles, is_peer: Bools) -> None:
        self.tiles, self.is_peer, self.levels = tiles, is_peer, Levels.of(tiles.length)

    @property
    def long_run_level(self) -> int:
        """The widest level that has enough windows to measure a column's noise by itself."""
        return max((self.tiles.n // LONG_RUN_WINDOWS).bit_length() - 1, 1)

    def scan(self, spans: Ints, min_size: int) -> Scan:
        """Learn the noise between the changes that take these `spans`, and test every window."""
        levels = self.levels
        windows, rows = levels.scanned(self.tiles.n, spans, min_size)
        on_device = jax.device_put(windows)
        products, own = self.tiles.sum_and_join(
            lambda _, tile: variances(len(levels), all_contrasts(tile, on_device), on_device)
        )
        self.redundancy = redundancies(products, int(self.is_peer.sum()), windows, levels)
        self.noise = self._moderated(own)
        pooled, largest = self._pooled(on_device)
        found, in_theory = surprises(pooled, largest, windows, levels, self.redundancy)
        by_window = rows, found.max(axis=0), found.argmax(axis=0), largest, in_theory
        return Scan(levels, *jax.tree.map(np.ravel, (windows, *by_window)))

    def _moderated(self, own: Variances) -> Noise:
        if self.tiles.gaps is None:
            own = own._replace(degrees=own.degrees[:, :1])
        levels, redundancy = self.levels, self.redundancy.astype(self.tiles.dtype)
        restarts = np.array([levels.finer(level) == 0 for level in range(len(levels))])
        moderate = MODERATED if self.tiles.is_wide else moderation.moderated
        noise = moderate(own, self.is_peer, redundancy, levels.is_bend, restarts)
        return Noise(*(np.asarray(field, self.tiles.dtype) for field in noise))

    def _pooled(self, windows: Windows) -> tuple[Pooled, Floats]:
        def of_tile(index: int, tile: Prefixes) -> Any:
            noise = self.tiles.part(self.noise, index)
            return scan(all_contrasts(tile, windows), tile.traits, windows, noise)

        answers = self.tiles.sweep(of_tile)
        total, largest = next(answers)
        for pooled, of_one in answers:
            total, largest = Pooled(*map(np.add, total, pooled)), np.maximum(largest, of_one)
        if not np.isfinite(total.total).all():  # it would read as no change
            raise FloatingPointError("The wide pass overflowed. Leave out the most extreme values.")
        return total, largest

    def examine(self, windows: Windows, thresholds: Floats) -> tuple[Floats, Evidence]:
        """Return each change's projection and evidence, from its (changes, widths) windows."""
        count, widths = windows.level.shape
        padding = (0, -count % CHANGES_AT_ONCE), (0, len(self.levels.of_steps) - widths)
        windows = Windows(*(np.pad(field, padding) for field in windows))
        thresholds = np.pad(thresholds, padding[0]).astype(self.tiles.dtype)
        parts = [slice(k, k + CHANGES_AT_ONCE) for k in range(0, count, CHANGES_AT_ONCE)]

        def of_tile(index: int, tile: Prefixes) -> Any:
            noise = self.tiles.part(self.noise, index)
            answers = [examined(tile, windows.at(x), noise, thresholds[x]) for x in parts]
            if len(answers) > 1:
                answers = [jax.tree.map(lambda *pieces: np.concatenate(pieces), *answers)]
            return jax.tree.map(lambda whole: np.asarray(whole)[:count], answers[0])

        return self.tiles.sum_and_join(of_tile)
