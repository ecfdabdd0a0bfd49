"""Each level's unpenalised score at any splits: exactly, or bounded from above at less cost."""

from functools import cached_property

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.methods.esac.blocks import ColumnBlocks
from jaxcpd.methods.esac.levels import Levels
from jaxcpd.runtime.buckets import aligned_empty, bucket, coarse_bucket
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.search.splits import Intervals, Splits
from jaxcpd.stats.esac import SPLITS_PER_TILE, sums_by_device

# On noise the bound of level t is about t^2 / 300, which passes the penalties beyond this t.
LARGEST_BOUNDED_LEVEL = 64
MOST_EXACT_REQUESTS = 1 << 12
MOST_SCREENED_REQUESTS = 1 << 16


class LevelSums:
    """Scores the series in `blocks`, each on its own grid."""

    def __init__(self, blocks: ColumnBlocks, levels: Levels) -> None:
        self.blocks, self.levels, self.placement = blocks, levels, blocks.placement
        self.cuts, self.centres, self.series_at = levels.cuts, levels.centres, levels.series_at
        self._rules = self._padded_rules(self.cuts[:, 1:], self.centres[:, 1:])

    def exact(self, start: Ints, split: Ints, end: Ints) -> Floats:
        """Return the sums as (split, level)."""
        series = self.series_at(start)
        sums = self._run(self._rules, False, start, split, end, series)
        sums[0] -= self.levels.varying[series]
        return sums.T

    def candidates(self, intervals: Intervals, midpoint: bool, penalties: Floats) -> Splits:
        """Return the splits, unscored, where a level could be above its (series, level) penalty.

        The densest levels are bounded one by one. The rest share H = sum of max(c - nu, 0), with
        the nu of the first of them: a level t with a positive sum has a column above nu_t, so its
        sum is at most H - (nu_t - nu).
        """
        rules, slack = self._screen
        shared = rules.shape[2]
        head_start = self.centres[:, shared:] - self.centres[:, shared, None]
        shared_limit = (penalties[:, shared:] + head_start).min(axis=1)
        limits = np.vstack([*penalties.T[:shared], shared_limit])
        limits[0] += self.levels.varying

        series = self.series_at(intervals.start).astype(np.int32)
        start = intervals.start.astype(np.int32)
        end = intervals.end.astype(np.int32)
        counts = 1 if midpoint else end - start - 1
        middles = start, (start + end) // 2, end
        fields = middles if midpoint else Intervals(start, end).every_split()
        sums = self._run(rules, True, *fields, np.repeat(series, counts))
        over = sums > np.repeat((limits / slack).take(series, 1), counts, axis=1)
        kept = np.flatnonzero(over.any(axis=0))
        first, split, last = (field[kept].astype(np.int64) for field in fields)
        return Splits(first, split, last, np.zeros(len(kept)))

    @cached_property
    def _screen(self) -> tuple[Floats, float]:
        """Return the rules of the bounds, and the factor by which their sums may be too low.

        A CUSUM that is off by at most e has c <= (1 + e) (c' + e), and likewise the other way.
        """
        e = self.blocks.keep_rounded(tolerable=min(0.02, self.blocks.p**-0.5))
        levels = slice(
            1, 2 + int((self.levels.widest.sparsities[1:] > LARGEST_BOUNDED_LEVEL).sum())
        )
        exists = self.cuts[:, levels] < np.inf
        centres = self.centres[:, levels] / (1 + e) - e
        cuts = np.minimum((1 + e) * (self.cuts[:, levels] + e), centres)
        cuts[:, -1] = centres[:, -1]
        summing = self.blocks.width * (2.0**-23 if e else self.placement.eps)
        rules = self._padded_rules(np.where(exists, cuts, np.inf), centres)
        return rules, (1 + e) ** 2 + summing + 1e-6

    def _run(self, rules: Floats, screening: bool, *fields: Ints) -> Floats:
        """Add the kernel's sums over all blocks, for requests given field by field."""
        per_row, most = (48, MOST_SCREENED_REQUESTS) if screening else (2, MOST_EXACT_REQUESTS)
        capacity, wide = min(per_row * self.blocks.rows, most), self.placement.accelerated
        if wide:
            capacity = self.placement.tile(coarse_bucket(len(fields[0]), most), self.blocks.width)
        total = np.zeros((1 + rules.shape[2], len(fields[0])))
        firsts = range(0, total.shape[1], capacity)
        chunks = [_requests([x[i : i + capacity] for x in fields], capacity, wide) for i in firsts]

        def on_block(prefix: AnyArray) -> list[Floats]:
            def on_chunk(chunk: tuple[Ints, int]) -> Floats:
                sums = np.asarray(sums_by_device(self.blocks.mesh, wide, prefix, *chunk, rules))
                return sums[..., : chunk[1]]

            alone = len(self.blocks.columns) == 1 and not wide
            return in_parallel(on_chunk, chunks) if alone else list(map(on_chunk, chunks))

        for pieces in self.blocks.each(on_block, total.shape[1], screening) if chunks else ():
            for first, piece in zip(firsts, pieces, strict=True):
                for of_device in piece:
                    total[:, first : first + capacity] += of_device
        return self.blocks.devices.sum(total)

    def _padded_rules(self, cuts: Floats, centres: Floats) -> Floats:
        rows = bucket(len(cuts), smallest=16)
        return np.stack([self.placement.padded(table, rows) for table in (cuts, centres)])


def _requests(fields: list[Ints], capacity: int, wide: bool) -> tuple[Ints, int]:
    count = len(fields[0])
    requests = aligned_empty((len(fields), capacity), np.int32)
    for row, field in zip(requests, fields, strict=True):
        row[:count] = field
    requests[:, count : None if wide else count + SPLITS_PER_TILE] = requests[:, :1]  # all is read
    return requests, count
