"""The model's data, its terms and its running estimates, for one series."""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import namespace

DEGREE = 3  # of the trend
FIRST_HARMONIC, GROWTH = slice(DEGREE + 1, DEGREE + 3), slice(DEGREE + 3, DEGREE + 5)  # of a season
STEP, BEND = 0, 1  # the kinds of change of a mean


class Rows(NamedTuple):
    """What all the columns share. Any rows from `count` on are padding."""

    count: AnyArray
    time: AnyArray  # from -1 to 0
    regressors: AnyArray  # (regressors, rows), whose coefficients change; none for a mean
    waves: AnyArray  # (2, harmonics, rows): cosines and sines, the longest season's first
    wave_solver: AnyArray  # gives their least-squares coefficients
    frequencies: AnyArray  # of the harmonics, in radians a row
    powers: AnyArray  # of time: 0, and 1 if a mean may bend or a regression's coefficients drift
    known: AnyArray  # the rows of changes that are given, and so never sought; 0 for padding

    @property
    def is_regression(self) -> bool:
        return len(self.regressors) > 0

    @property
    def is_seasonal(self) -> bool:
        return len(self.frequencies) > 0

    @property
    def lasting_terms(self) -> int:
        """How many terms hold for the whole series."""
        if self.is_regression:
            return len(self.regressors) * len(self.powers)
        return GROWTH.stop if self.is_seasonal else DEGREE + 1

    @property
    def steady_terms(self) -> int:
        """How many terms the model without change has: those, and the known changes'."""
        return self.lasting_terms + self.kinds * len(self.known)

    @property
    def kinds(self) -> int:
        """How many terms each change has."""
        return len(self.regressors) or len(self.powers)


class Columns(NamedTuple):
    """The columns, in units of a robust scale."""

    values: AnyArray  # (columns, rows)
    weights: AnyArray  # 0 for padding, and for a reading that is only held
    floor: AnyArray  # (columns, 1): the variance of rounding


class Estimates(NamedTuple):
    """What one round of the fit hands to the next."""

    cleaned: AnyArray  # the values without their spikes
    season: AnyArray  # (columns, 1) of zeros if there is none
    overtones: AnyArray  # the season less its first harmonic, which is a term of the regression
    interaction: AnyArray  # the season times the level
    filter: AnyArray
    precision: AnyArray


class Spacing(NamedTuple):
    """The fewest rows in a segment, and the most in a spike."""

    inner: int
    outer: int  # at an end of the series
    longest_spike: int


class Changes(NamedTuple):
    """Each rises in a line from row start - 1 to row end; so a step has start == end."""

    start: AnyArray
    end: AnyArray

    @property
    def width(self) -> AnyArray:
        return self.end - self.start + 1


class Candidates(NamedTuple):
    """What every other choice of changes would gain."""

    additions: AnyArray  # (levels, kinds, rows)
    moves: AnyArray  # for each row, the gain of the nearest change if it were there
    shapes: Changes  # (changes, rivals): other ramps for each change
    reshapes: AnyArray  # what each of those gains over the change's own shape

    @staticmethod
    def without_moves(additions: AnyArray, rows: Rows, changes: Changes) -> "Candidates":
        """Offer each change only its own shape, at its own row."""
        itself = Changes(changes.start[:, None], changes.end[:, None])
        return Candidates(additions, 0 * rows.time, itself, 0.0 * itself.start)


def design_of(rows: Rows, estimates: Estimates, changes: Changes) -> AnyArray:
    """Return the (columns, terms, rows): the steady terms, then each change's kinds."""
    xp, (p, n) = namespace(rows.time), estimates.cleaned.shape
    with_known = Changes(*(xp.concatenate([rows.known, ends]) for ends in changes))
    changing = _change_terms(rows, with_known).reshape(len(with_known.start) * rows.kinds, n)
    changing = xp.broadcast_to(changing, (p, *changing.shape))
    return xp.concatenate([_lasting_terms(rows, estimates), changing], axis=1)


def _lasting_terms(rows: Rows, estimates: Estimates) -> AnyArray:
    """Return the (columns, terms, rows) that hold for the whole series.

    For a mean: Legendre's polynomials; then any season's first harmonic, and its growth with time
    and with the level. The last is Tukey's term for effects that do not add.
    """
    xp, season = namespace(rows.time), estimates.season
    x = 2 * rows.time + 1
    if rows.is_regression:
        drifting = xp.concatenate([rows.regressors, rows.regressors * x][: len(rows.powers)])
        return xp.broadcast_to(drifting, (len(season), *drifting.shape))
    terms = [xp.ones_like(x), x, (3 * x**2 - 1) / 2, (5 * x**3 - 3 * x) / 2]
    if rows.is_seasonal:
        terms += [*rows.waves[:, 0], season * x, estimates.interaction]
    return xp.stack([xp.broadcast_to(term, (len(season), len(x))) for term in terms], axis=1)


def _change_terms(rows: Rows, changes: Changes) -> AnyArray:
    """Return the (changes, kinds, rows): a step or ramp and a bend, or a step of each regressor."""
    xp = namespace(rows.time)
    start, end = changes.start[:, None], changes.end[:, None]
    elapsed = xp.arange(len(rows.time)) - start + 1
    rise = xp.clip(elapsed / (end - start + 1), 0, 1)
    if rows.is_regression:
        return rise[:, None] * rows.regressors[None]
    bend = xp.maximum(rows.time - rows.time[(start + end) // 2 - 1], 0)
    return xp.stack([rise, bend][: rows.kinds], axis=1)


def nearest_changes(changes: Changes, n: int) -> tuple[AnyArray, AnyArray]:
    """Return each row's nearest change, and whether the row comes after it."""
    xp = namespace(changes.start)
    middles = xp.where(changes.start > 0, (changes.start + changes.end) // 2, 3 * n)
    nearest = (2 * xp.arange(n) > (middles[:-1] + middles[1:])[:, None]).sum(axis=0)
    return nearest, xp.arange(n) >= middles[nearest]


def as_scores(rows: Rows, residuals: AnyArray) -> AnyArray:
    """Return what has another mean after a change: the residuals, times any regressors."""
    if not rows.is_regression:
        return residuals
    return (residuals[:, None] * rows.regressors).reshape(-1, residuals.shape[1])
