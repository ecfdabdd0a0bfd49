"""The way in: a wide table as it comes, to its changes and its parts in the user's terms."""

import math
from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.decomposition.decompose import Decomposition, Given, among_readings
from jaxcpd.decomposition.factors import Factors
from jaxcpd.decomposition.findings import Finding, Noise, Size
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.statistics.model import Spacing
from jaxcpd.decomposition.statistics.spikes import longest_run
from jaxcpd.inference.columns import discoveries
from jaxcpd.inference.p_values import not_rejected
from jaxcpd.inference.profiles import Profile
from jaxcpd.runtime.placement import NeedsFloat64, Placement
from jaxcpd.runtime.progress import Advance
from jaxcpd.wide import placing, review
from jaxcpd.wide.attribution import Attribution, Attributor
from jaxcpd.wide.changes import Change
from jaxcpd.wide.description import Lines, lines_between
from jaxcpd.wide.outsiders import with_outsiders
from jaxcpd.wide.preparation import Prepared, prepared
from jaxcpd.wide.scanner import Scanner
from jaxcpd.wide.search import Search
from jaxcpd.wide.tiles import Tiles

FEWEST_COLUMNS, FEWEST_ROWS = 8, 12  # from which the pass takes over from the regression
BRIEF_ROWS = 4  # among so many cells, heavy tails make runs of this length by chance
WALK_GROWTH = 3.0  # of the variance when the width doubles; a random walk's is 4
PLAIN_VOLATILITY = 0.25  # the standard deviation of its logarithm over the rows


def is_wide(rows: int, columns: int) -> bool:
    return columns >= FEWEST_COLUMNS and rows >= FEWEST_ROWS


@dataclass(frozen=True)
class Analysis:
    """A searched table, which can be described with any of its changes."""

    given: Given
    plan: Plan
    tiles: Tiles  # of all the rows that have a weight
    prepared: Prepared
    scanner: Scanner
    changes: list[Change]
    rows: Ints  # of those, among the user's
    attribution: Attribution
    p_value: float  # of no change but the given ones

    @staticmethod
    def of(given: Given, plan: Plan, placement: Placement, advance: Advance) -> "Analysis":
        """Search the table: in float32, unless that would lose a column's noise."""
        n = len(given.values)
        rows = np.arange(n) if given.weights is None else np.flatnonzero(given.weights)
        among_readings(given.known, rows)

        def placed(placement: Placement) -> Analysis:
            with placement.active():
                tiles = Tiles(given.values, given.gaps, rows, placement, advance)
                return Analysis._of_tiles(tiles, given, plan)

        try:
            return placed(placement.in_float32())
        except NeedsFloat64:
            return placed(placement.in_float64())

    @staticmethod
    def _of_tiles(tiles: Tiles, given: Given, plan: Plan) -> "Analysis":
        ready = prepared(tiles, given, plan)
        searched = plan._replace(spacing=_spacing(plan.spacing, ready))
        scanner = Scanner(ready.tiles, ready.is_peer)
        search = Search(scanner, ready.weights, searched)
        places = ready.tiles.rows.searchsorted(given.known).tolist()
        changes, left = search.significant([Change.given(row, not plan.steps) for row in places])
        changes = with_outsiders(changes, scanner, ready, given, searched)
        attributor = Attributor(scanner, ready)
        changes = review.confirmed(changes, attributor, searched)
        changes = review.placed_again(changes, attributor.of(changes), ready.weights, searched)
        changes = review.at_own_rows(changes, attributor.of(changes), ready, searched)
        if not plan.steps:
            changes = review.as_bends(changes, ready.tiles.n, searched)
        tails = [math.exp(-max(x.surprise, 0)) for x in changes if not x.is_given]
        p_value = min(tails, default=not_rejected(math.exp(-left), plan.false_alarm))
        if plan.n_changes is not None:
            changes = search.counted(changes, plan.n_changes)
        known = iter(given.known.tolist())
        rows = np.array(
            [next(known) if x.is_given else _row_of(x, ready) for x in changes], np.int64
        )
        found = changes, rows, attributor.of(changes)
        return Analysis(given, plan, tiles, ready, scanner, *found, p_value)

    def described(self, chosen: Ints, with_values: bool) -> tuple[Decomposition, Lines]:
        """Describe the table with the `chosen` ones among the changes.

        Only `with_values` is the decomposition's `adjusted` freed of seasons and outliers, since
        that takes a copy of the table.
        """
        ready, given, p = self.prepared, self.given, self.tiles.p
        findings = [self._finding(k) for k in chosen.tolist()]
        widths = self.attribution.widths[chosen] * ready.rhythm
        with self.tiles.placement.active():
            lines = lines_between(
                findings, widths, self.tiles, ready, given, self.plan, with_values
            )
        for place, k in enumerate(chosen.tolist()):
            if self.changes[k].is_given:
                findings[place] = findings[place]._replace(size=self._size(k, lines, place))

        adjusted, season = given.values, None
        if lines.spikes is not None:
            adjusted = np.array(adjusted, np.float64)
            adjusted[self.tiles.rows] -= lines.spikes
            if ready.seasons.periods:
                season = ready.seasons.waves @ ready.seasons.coefficients[:, :p]
                adjusted -= season
        used = np.flatnonzero(ready.units[:p])
        noise, factors = self._noise(used, lines)
        held = (self.tiles.n - ready.tiles.n) * len(used)
        periods = ready.seasons.periods
        parts = adjusted, season, given.weights, lines.outliers, used, noise, factors
        return Decomposition(findings, self.p_value, *parts, periods, held=held), lines

    def _finding(self, k: int) -> Finding:
        change, row, rows = self.changes[k], int(self.rows[k]), self.prepared.tiles.rows
        gains = self.attribution.gains[k]
        surprise = self.attribution.surprises[k] if change.is_given else change.surprise
        is_sudden, columns = change.start == change.end, discoveries(gains)
        profile = change.profile and change.profile.among(rows)
        return Finding(
            start=row if is_sudden else min(int(rows[change.start]), row),
            end=row if is_sudden else int(rows[change.end]),
            row=row,
            p_value=math.exp(-max(surprise, 0)),
            score=float(gains[columns].sum()) / 2,
            is_step=not change.is_bend,
            is_bend=change.is_bend,
            columns=columns,
            profile=Profile.even(row, row) if self.prepared.rhythm > 1 else profile,
            gains=gains,
        )

    def _size(self, k: int, lines: Lines, place: int) -> Size:
        """Return a given change's size in each column. It has this `place` among the `lines`."""
        sizes, errors = lines.after[place] - lines.before[place], self.attribution.errors[k]
        if self.changes[k].is_bend:
            sizes = lines.slopes[place + 1] - lines.slopes[place]
            errors = abs(sizes) / np.sqrt(self.attribution.gains[k] + 1e-300)
        is_known = np.isfinite(sizes) & np.isfinite(errors)
        return Size(np.where(is_known, sizes, 0), np.where(is_known, errors, 1), self.tiles.n)

    def _noise(self, used: Ints, lines: Lines) -> tuple[Noise, Factors | None]:
        """Return the long-run noise of the columns that vary."""
        ready, variances = self.prepared, self.scanner.noise.variance.astype(np.float64)
        level = self.scanner.long_run_level
        kept = np.append(used, len(ready.units) + np.arange(len(ready.loadings)))
        shorter, separated = (variances[level - 1 : level + 1] * ready.own_units**2)[:, kept]
        axes, count = ready.loadings[:, used].T, len(used)
        earlier, variance = (x[:count] + axes**2 @ x[count:] for x in (shorter, separated))
        # Under an AR(1), the long-run variance in a column's units is (1 + a) / (1 - a)^2.
        persistence = 1 - (np.sqrt(8 * variance + 1) - 1) / (2 * variance + 1e-300)
        noise = Noise(
            scale=np.sqrt(variance * ready.rhythm) * ready.units[used],
            persistence=persistence.clip(0, 1 - 1 / ready.tiles.n),
            wanders=(variance > WALK_GROWTH * earlier) & (persistence > 0.5),
            separated=separated * ready.rhythm,
            degree=int(lines.slopes.any()),
            is_volatile=bool(np.log(ready.volatility).std() > PLAIN_VOLATILITY),
        )
        factors = Factors(ready.units[used, None], axes, separated[count:])
        return noise, factors if len(ready.loadings) else None


def _spacing(asked: Spacing, ready: Prepared) -> Spacing:
    """Return the spacing among the readings. A change may lie anywhere between two held ones."""
    n, rhythm = ready.tiles.n, ready.rhythm
    if asked.inner == asked.outer:  # the user's `min_size`
        least = asked.outer if rhythm == 1 else -(-asked.outer // rhythm) + 1
        return Spacing(least, least, min(asked.longest_spike, least - 1))
    longest = max(longest_run(n), min(BRIEF_ROWS, n // 16))
    return Spacing(max(longest, 2) + 1, 2, longest)


def _row_of(change: Change, ready: Prepared) -> int:
    """Return the user's row. Between two held readings, it is where its columns move most."""
    tiles = ready.tiles
    columns = change.columns[change.columns < tiles.p]
    columns = columns[ready.units[columns] > 0]
    if ready.rhythm == 1 or change.is_bend or len(columns) == 0:
        return int(tiles.rows[change.row])
    first, last = tiles.rows[change.row - 1 : change.row + 1]
    values = ready.on_host(np.arange(first, last + 1), columns)
    series = values @ np.sign(values[-1] - values[0])
    return int(first + 1 + placing.step_gains(series, np.ones(len(series))).argmax())
