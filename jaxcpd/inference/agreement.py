"""How well found changes agree with the true ones, for many series at once."""

from collections.abc import Sequence

import numpy as np

from jaxcpd.arrays import Floats, Ints, series_at


class Agreement:
    """The series lie end to end. Each one's changes are sorted, and lie within its length."""

    def __init__(self, true: Sequence[Ints], found: Sequence[Ints], lengths: Sequence[int]) -> None:
        self.lengths, self.edges = np.asarray(lengths), np.cumsum([0, *lengths])
        self.true_counts = np.array(list(map(len, true)))
        self.found_counts = np.array(list(map(len, found)))
        self.true = np.concatenate(true) + self.edges[:-1].repeat(self.true_counts)
        self.found = np.concatenate(found) + self.edges[:-1].repeat(self.found_counts)

    def hausdorff(self) -> Floats:
        """Where only one of the two sets is empty, it is the length."""
        distances = np.zeros(len(self.lengths))
        for points, others in (self.true, self.found), (self.found, self.true):
            owner, after = series_at(self.edges, points), others.searchsorted(points)
            nearest = np.concatenate([[-1], others, [-1]])[[after, after + 1]]
            is_own = series_at(self.edges, nearest) == owner
            gaps = np.where(is_own, abs(nearest - points), self.lengths[owner])
            np.maximum.at(distances, owner, gaps.min(axis=0))
        return distances

    def matching(self, margin: float) -> tuple[Floats, Floats, Floats]:
        """Return F1, the precision and the recall. Each is 1 where it would be 0 / 0."""
        matches, true, found = self._matches(margin), self.true_counts, self.found_counts

        def share(part: Ints, whole: Ints) -> Floats:
            return np.where(whole > 0, part / np.maximum(whole, 1), 1)

        return share(2 * matches, true + found), share(matches, found), share(matches, true)

    def adjusted_rand(self) -> Floats:
        def pairs(points: Ints) -> np.ndarray:  # of Python's integers, as the products pass 2^63
            bounds = np.union1d(points, self.edges)
            sizes = np.diff(bounds).astype(object)
            return np.add.reduceat(sizes * (sizes - 1) // 2, bounds.searchsorted(self.edges[:-1]))

        a, b, total = pairs(self.true), pairs(self.found), pairs(self.edges)
        both = pairs(np.append(self.true, self.found))
        are_equal = (a == both) & (b == both)
        spread = np.where(are_equal, 1, (a + b) * total - 2 * a * b)
        return np.where(are_equal, 1, 2 * (both * total - a * b) / spread).astype(float)

    def covering(self) -> Floats:
        true, found = np.union1d(self.true, self.edges), np.union1d(self.found, self.edges)
        cuts = np.union1d(true, found)
        in_true, in_found = series_at(true, cuts[:-1]), series_at(found, cuts[:-1])
        shared = np.diff(cuts)
        union = np.diff(true)[in_true] + np.diff(found)[in_found] - shared
        best = np.zeros(len(true) - 1)
        np.maximum.at(best, in_true, shared / union)
        firsts = true.searchsorted(self.edges[:-1])
        return np.add.reduceat(np.diff(true) * best, firsts) / self.lengths

    def _matches(self, margin: float) -> Ints:
        """Count a largest matching. On a line, pairing from the left gives one."""
        a, b = self.true.tolist(), self.found.tolist()
        of_a, of_b = (series_at(self.edges, points).tolist() for points in (self.true, self.found))
        i, j, counts = 0, 0, [0] * len(self.lengths)
        while i < len(a) and j < len(b):
            is_close = abs(a[i] - b[j]) <= margin and of_a[i] == of_b[j]
            counts[of_a[i]] += is_close
            i, j = i + (is_close or a[i] < b[j]), j + (is_close or a[i] > b[j])
        return np.array(counts)
