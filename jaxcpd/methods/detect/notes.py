"""What else `detect` saw: what it allowed for, a changing spread, and what it could have found."""

import math

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.decompose import Decomposition, Given, decompose
from jaxcpd.decomposition.regression import LEVEL
from jaxcpd.decomposition.sample import NONE_KNOWN
from jaxcpd.decomposition.season_changes import season_changes, tuned
from jaxcpd.decomposition.statistics.evidence import term_penalty
from jaxcpd.decomposition.wandering import wanders
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Table
from jaxcpd.messages import worded
from jaxcpd.methods.decomposed import allowances, plan_for
from jaxcpd.methods.detect.segments import Segments, described, seasonal_parts, trend_of
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.runtime.lockstep import Procedure, Schedule, on_numpy
from jaxcpd.wide.preparation import Prepared

PLAIN_ALARM = 1e-4  # a note is given only where the change is plain
PLAIN_RATIO = 1.5  # of two standard deviations
SPREAD_ROWS = 10  # the fewest on each side
SEASON_ROWS = 2048  # at most, which show a plain change of the season
POWER_MARGIN = 2.5  # standard errors beyond the threshold; 1.3 would do if the noise were known
INDEPENDENT_ROWS = 50  # with fewer, the noise is too unsure to promise anything
WANDERS = (
    "The series wanders like a random walk, in which no test can tell a change from drift. "
    "The cuts without a p-value only describe where lines fit much better; they are not tested."
)
WANDERS_UNCUT = (
    "The series wanders like a random walk, in which no test can tell a change from drift."
)
SLOW_NOISE = "The level drifts to and fro, and small or frequent steps cannot be told from that."
MULTIPLIES = "Effects multiply, so logarithms were fitted. The figures are in the data's own units."


def notes_on(
    parts: Decomposition, left_out: Ints, hints: tuple[str, ...], settings: DetectSettings
) -> tuple[str, ...]:
    notes = allowances(parts) + (MULTIPLIES,) * parts.multiplies + left_out_note(left_out)
    notes += wandering_note(parts)
    return notes + _periods_note(parts) + hints + _sensitivity_note(parts, settings)


def wandering_note(parts: Decomposition) -> tuple[str, ...]:
    if any(math.isnan(change.p_value) for change in parts.changes):
        return (WANDERS,)
    return (WANDERS_UNCUT,) if wanders(parts) else _drift_note(parts)


def hints_of_other_kinds(
    parts: Decomposition, clock: Clock, schedule: Schedule
) -> Procedure[tuple[str, ...]]:
    """Test the season and the spread for plain changes, and return the notes on any."""
    may_spread = parts.noise.is_volatile and not parts.multiplies and not wanders(parts)
    if not (parts.periods or may_spread):
        return ()
    segments = described(parts, clock.time)
    hints = (yield from _season_note(parts, segments, clock, schedule)) if parts.periods else ()
    if may_spread:
        residuals = (parts.adjusted - trend_of(parts, segments))[:, parts.used]
        sizes = abs(np.diff(residuals, axis=0, prepend=residuals[1:2]))
        hints += yield from _spread_note(sizes, np.arange(len(sizes)), schedule)
    return hints


def notes_on_wide(
    parts: Decomposition, prepared: Prepared, left_out: Ints, settings: DetectSettings
) -> tuple[str, ...]:
    notes = allowances(parts) + left_out_note(left_out) + _drift_note(parts) + _periods_note(parts)
    if parts.noise.is_volatile:
        rows = prepared.tiles.rows
        notes += on_numpy(_spread_note(np.sqrt(prepared.volatility)[:, None], rows, Schedule.ALONE))
    return notes + _sensitivity_note(parts, settings)


def _drift_note(parts: Decomposition) -> tuple[str, ...]:
    count = int(parts.noise.wanders.sum())
    return (f"Columns that wander ({count:,}) count only where they leap.",) * (count > 0)


def _periods_note(parts: Decomposition) -> tuple[str, ...]:
    periods = " and ".join(f"{period:.5g}" for period in parts.periods)
    return (f"Took off seasons of {periods} rows.",) * bool(periods)


def left_out_note(left_out: Ints) -> tuple[str, ...]:
    count = len(left_out)
    changes = "1 change of level that is" if count == 1 else f"{count:,} changes of level that are"
    return (worded("Left out {} smaller than {min_change}.", changes),) * (count > 0)


def _season_note(
    parts: Decomposition, segments: Segments, clock: Clock, schedule: Schedule
) -> Procedure[tuple[str, ...]]:
    n, (values, season) = len(clock.time), seasonal_parts(parts, segments)
    if parts.weights is not None:
        values = np.where(parts.weights[:, None] > 0, values, season)
    seasons = yield from tuned(values, season, parts.periods, clock)
    plan = plan_for(n, schedule, PLAIN_ALARM)
    changes = yield from season_changes(values, seasons, clock, NONE_KNOWN, plan, SEASON_ROWS)
    if not changes:
        return ()
    row = max(changes, key=lambda change: change.score).row
    return (
        worded("The season changes near row {:,}. To find such changes, use {model=any}.", row),
    )


def _spread_note(sizes: Floats, rows: Ints, schedule: Schedule) -> Procedure[tuple[str, ...]]:
    """Test the sizes of the noise in these `rows` for a change, as the data was tested."""
    n, clock = len(sizes), Clock.of(Table(sizes))
    sizes = sizes / (sizes.mean(axis=0) + 1e-300)
    plan = plan_for(n, schedule, PLAIN_ALARM, min_size=SPREAD_ROWS, trend=LEVEL)
    of_spread = yield from decompose(Given(np.sqrt(sizes), clock), plan)
    if not of_spread.changes:
        return ()
    bounds, k = [0, *of_spread.points, n], int(np.argmax([x.score for x in of_spread.changes]))
    before, after = (
        sizes[a:b].mean(axis=0) + 1e-12 for a, b in (bounds[k : k + 2], bounds[k + 1 : k + 3])
    )
    ratio = float(max(after / before, key=lambda ratio: abs(math.log(ratio))))
    if 1 / PLAIN_RATIO < ratio < PLAIN_RATIO:
        return ()
    factor = f", by a factor of {ratio:.2g}" if 1e-3 < ratio < 1e3 else ""  # or it was constant
    message = "The spread changes near row {:,}{}. To find such changes, use {model=meanvariance}."
    return (worded(message, rows[bounds[k + 1]], factor),)


def _sensitivity_note(parts: Decomposition, settings: DetectSettings) -> tuple[str, ...]:
    """State the step that the test has 90% power for, where the formula holds.

    That needs many effective rows, a constant variance, and a trend of at most a line.
    """
    if parts.changes or settings.n_changes is not None or settings.min_change is not None:
        return ()
    noise, p = parts.noise, len(parts.used)
    n = len(parts.adjusted) if parts.weights is None else int(np.count_nonzero(parts.weights))
    if p == 0 or noise.wanders.any():  # another note says so
        return ()
    if noise.has_slow_part:
        return (SLOW_NOISE,)
    if noise.degree > 1 or noise.is_volatile or parts.multiplies:
        return ()
    independent = n * (1 - noise.persistence.max()) / (1 + abs(noise.persistence.max()))
    if independent < INDEPENDENT_ROWS:
        return ()
    needed = math.sqrt(term_penalty(n, settings.false_alarm) + 2 * math.log(p)) + POWER_MARGIN
    needed *= 1 + max(noise.persistence.max(), 0)  # refitted, such noise absorbs part of a step
    # A step in the middle has the standard error 2 / sqrt(n), and twice that beside a line.
    step = needed * 2 * (1 + noise.degree) / math.sqrt(n)
    if p == 1:
        size = f"{step * noise.scale[0]:.3g}"
    else:
        ratios = np.sqrt((1 + noise.persistence.clip(min=0)) / (1 - noise.persistence.clip(min=0)))
        size = f"{step * ratios.max():.2g} standard deviations in one column"
    return (f"A step of about {size} in the middle would have been found nine times in ten.",)
