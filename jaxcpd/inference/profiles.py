"""The likelihood of each row at which a change may lie, and the rows that it makes plausible."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints


class Profile(NamedTuple):
    rows: Ints  # rising; the likelihood between two of them is interpolated
    log_likelihoods: Floats  # up to a constant

    @staticmethod
    def even(first: int, last: int) -> "Profile":
        return Profile(np.arange(first, last + 1), np.zeros(last - first + 1))

    @property
    def median(self) -> int:
        """The posterior median, which errs less than the peak."""
        mass = np.cumsum(np.exp(self.log_likelihoods - self.log_likelihoods.max()))
        return int(self.rows[mass.searchsorted(mass[-1] / 2)])

    def among(self, rows: Ints) -> "Profile":
        """Replace each position i by rows[i]."""
        return self._replace(rows=rows[self.rows])

    def within(self, coarse: "Profile") -> "Profile":
        """Go on to both sides with a `coarse` profile of the same change."""
        shared = np.isin(self.rows, coarse.rows)
        if not shared.any() or not coarse.log_likelihoods.any():
            return self
        is_outside = (coarse.rows < self.rows[0]) | (coarse.rows > self.rows[-1])
        offset = self.log_likelihoods[shared].max() - coarse.log_likelihoods[~is_outside].max()
        rows = np.append(self.rows, coarse.rows[is_outside])
        values = np.append(self.log_likelihoods, coarse.log_likelihoods[is_outside] + offset)
        return Profile(np.sort(rows), values[rows.argsort()])

    def interval(self, level: float) -> tuple[int, int]:
        """Return the shortest run of rows that has this share of the posterior under a flat prior.

        The row is a location parameter, so such an interval also covers as often as it says. The
        size of the change was estimated too, so its evidence is first lowered by a standard error.
        """
        rows = np.arange(self.rows[0], self.rows[-1] + 1)
        log_likelihoods = np.interp(rows, self.rows, self.log_likelihoods)
        z_score = max(np.sqrt(2 * np.ptp(log_likelihoods)), 2)
        log_likelihoods *= 1 - 1 / z_score
        mass = np.append(0, np.exp(log_likelihoods - log_likelihoods.max()).cumsum())
        ends = mass.searchsorted(mass[:-1] + level * mass[-1])
        firsts = np.flatnonzero(ends < len(mass))
        held = (mass[ends[firsts]] - mass[firsts]) / mass[-1]
        first = firsts[np.argmin(ends[firsts] - firsts - held)]  # of equal lengths, the likeliest
        return int(rows[first]), int(rows[ends[first] - 1])
