"""The way in: a loss and its rows, to the changes and the parameters that carry them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.user_loss import UserLoss, traceable
from jaxcpd.gradients.blocks import block_table, units_at
from jaxcpd.gradients.checks import require_finite_rows, require_memory, require_resolution
from jaxcpd.gradients.fitting import Fit, Task, fitted
from jaxcpd.gradients.placing import contrast_weights, placed, whole_blocks
from jaxcpd.gradients.rows import Rows
from jaxcpd.gradients.scanner import FEWEST_BLOCKS, Scanner
from jaxcpd.gradients.search import Search
from jaxcpd.inference.columns import FALSE_DISCOVERIES, discoveries
from jaxcpd.inference.profiles import Profile
from jaxcpd.result.column_table import p_values
from jaxcpd.runtime.placement import NeedsFloat64, Placement
from jaxcpd.runtime.progress import Advance


class Request(NamedTuple):
    box: Floats  # the first theta, and its lower and upper bounds
    most_steps: int  # of a fit; with 0, the first theta is tested as it is
    optimiser: Any
    false_alarm: float
    n_changes: int | None
    min_size: int | None
    seed: int


class Changes(NamedTuple):
    points: Ints
    scores: Floats  # on the scale of a standard Gumbel maximum
    profiles: list[Profile]
    gains: Floats  # (changes, parameters) squared z-scores
    p_value: float  # of no change at all


@dataclass(frozen=True)
class Analysis:
    rows: Rows
    min_size: int
    fit: Fit | None  # to the whole series
    changes: Changes
    moved: list[Ints]  # the parameters of each change
    of_segments: list[Fit]  # empty if nothing was fitted to them
    thetas: Floats  # (segments, parameters)
    losses: Floats  # of each row, under its segment's theta

    @property
    def fewest_rows(self) -> int:
        return 2 * _margin(self.rows, self.min_size) * self.rows.block

    @staticmethod
    def of(
        loss: UserLoss,
        parts: Sequence[NDArray],
        request: Request,
        placement: Placement,
        advance: Advance,
    ) -> "Analysis":
        """Search the rows: in float32, unless that would lose their noise."""
        width = sum(part.shape[1] for part in parts)
        is_whole = parts[0].dtype.kind in "biu" or bool((parts[0][:1024] % 1 == 0).all())

        def placed(placement: Placement) -> Analysis:
            with placement.active():
                typed = traceable(loss, width, np.dtype(placement.dtype).name, is_whole)
                return _analysed(Rows(typed, parts, placement), request, advance)

        try:
            return placed(placement.in_float32())
        except NeedsFloat64:
            return placed(placement.in_float64())


def _analysed(rows: Rows, request: Request, advance: Advance) -> Analysis:
    theta, bounds = request.box[0], request.box[1:]
    require_memory(rows)
    require_finite_rows(theta, rows)
    fit = task = None
    if request.most_steps:
        precision, everything = np.asarray(units_at(theta, rows).precision), np.arange(len(theta))
        task = Task(
            rows, slice(0, rows.n), theta, bounds, everything, precision, request.most_steps
        )
        fit = fitted(task._replace(optimiser=request.optimiser))
        theta = fit.theta
    require_resolution(theta, rows)
    advance(0.4)

    min_size = max(request.min_size or 0, 2 * rows.block)  # which hold a whole block
    changes = _changes(theta, rows, request, min_size)
    moved = list(map(discoveries, changes.gains))
    advance(0.4)

    spans = [slice(a, b) for a, b in pairwise([0, *changes.points.tolist(), rows.n])]
    of_segments = []
    if task is not None and any(map(len, moved)):
        task = task._replace(start=theta, free=np.unique(np.concatenate(moved)))
        of_segments = [fitted(task._replace(span=span)) for span in spans]
    thetas = np.array([x.theta for x in of_segments] or [theta] * len(spans))
    losses = np.concatenate(list(map(rows.losses, thetas, spans)))
    advance(0.2)
    return Analysis(rows, min_size, fit, changes, moved, of_segments, thetas, losses)


def _margin(rows: Rows, min_size: int) -> int:
    """Return the fewest blocks on each side of a tested split."""
    return max(math.ceil(min_size / rows.block), FEWEST_BLOCKS)


def _changes(theta: Floats, rows: Rows, request: Request, min_size: int) -> Changes:
    none = Changes(np.empty(0, np.int64), np.empty(0), [], np.empty((0, len(theta))), 1.0)
    margin = _margin(rows, min_size)
    if rows.n // rows.block < 2 * margin:
        return none
    table = block_table(theta, rows, request.seed)
    scanner = Scanner(table, rows.block, request.seed, rows.placement)
    search, count = Search(scanner, request.false_alarm, margin), request.n_changes
    splits, scores = search.significant()
    p_value = search.p_value(scores)
    if count is not None:
        splits, scores = search.counted(splits, scores, count)
    if len(splits) == 0:
        return none._replace(p_value=p_value)
    points, profiles = placed(splits * rows.block, theta, rows, scanner, min_size)
    segments = whole_blocks(points, rows.block, table.length)
    weights = contrast_weights(segments, np.eye(len(segments), dtype=bool))
    gains = np.array([_telling_view(*z**2) for z in scanner.z_scores(weights)])
    return Changes(points, scores, profiles, gains, p_value)


def _telling_view(of_gradients: Floats, of_newton_steps: Floats) -> Floats:
    """A parameter's gradient also moves with its correlated ones, and its Newton step does not."""
    p_value = p_values(of_newton_steps.max()) * len(of_newton_steps)
    return of_newton_steps if p_value <= FALSE_DISCOVERIES else of_gradients
