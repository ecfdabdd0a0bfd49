"""Costs as the minimum of a sum of losses."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcpd.arrays import Fits, Floats, Ints, ragged_range, series_at
from jaxcpd.costs.base import Costs
from jaxcpd.costs.preconditioning import minimum
from jaxcpd.costs.rounding import loss_magnitude
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.objective import Objective
from jaxcpd.search.splits import between_neighbours
from jaxcpd.solvers import newton
from jaxcpd.solvers.loss import Loss
from jaxcpd.solvers.totals import MOST_NEWTON_PARAMETERS, Totals

SEARCH_TOLERANCE = 1e-4
FINAL_TOLERANCE = 1e-13
AT_REST = 1e-3  # squared standard errors
SEGMENTS_PER_CALL = 128
ROWS_PER_CALL = 1 << 13
LIKELY_ROWS = 2
PADDING = 256  # rows after the data, so that a tile may begin at any row


class SegmentFit(NamedTuple):
    theta: Floats
    curvature: Floats
    losses: Floats  # each row's, if the loss reports them
    eta: Floats


class LossCosts(Costs):
    def __init__(
        self, loss: Loss, rows: Floats, edges: Ints, boxes: Floats, placement: Placement
    ) -> None:
        """`boxes` holds each series' first theta, lower bounds and upper bounds."""
        self.loss, self.edges, self.boxes, self.placement = loss, edges, boxes, placement
        self.prunable = not loss.recursive  # a recursion that starts afresh can fit worse
        self.dtype, self.length = placement.dtype, bucket(int(np.diff(edges).max()))
        self.rows = rows
        self._nearby: dict[bytes, Ints] = {}
        size = bucket(len(rows) + PADDING, 768)
        self.columns = jax.device_put(self.placement.padded(rows, size).T.copy())

    def __call__(self, start: Ints, end: Ints) -> Floats:
        return np.asarray(self.fit(start, end).totals.value)

    def fit(self, start: Ints, end: Ints, tolerance: float = SEARCH_TOLERANCE) -> Any:
        """Return a `newton.Fit` of NumPy arrays, with a row for each segment."""
        boxes = self.boxes[series_at(self.edges, start)]
        requests, data = [start, end, boxes], (self.columns, self.dtype(tolerance))
        if self.placement.accelerated:
            call, d = partial(newton.fit_at_once, self.loss, self.length, *data), self.loss.size
            numbers = len(self.columns) + d * (6 + d * (d <= MOST_NEWTON_PARAMETERS))
            answers = self.placement.all_at_once(call, requests, self.length * numbers)
        else:
            call = partial(newton.fit_segments, self.loss, *data)
            per_call = max(1, int(ROWS_PER_CALL / (end - start).mean()))
            answers = self.placement.in_chunks(call, requests, SEGMENTS_PER_CALL, per_call)
        theta, converged, *totals = answers
        if self.dtype is np.float32:
            self.placement.require_precision(
                loss_magnitude(theta, Totals(*totals), self.loss.recursive)
            )
        self.unconverged += int((~converged).sum())
        return newton.Fit(theta, Totals(*totals), converged)

    def final_fits(self, start: Ints, end: Ints) -> tuple[Floats, Fits]:
        fit = self.fit(start, end, FINAL_TOLERANCE)
        for i in self._doubtful(fit, start) if self.loss.is_unknown else ():
            box = np.vstack([fit.theta[i], self.boxes[series_at(self.edges, start)[i], 1:]])
            best = minimum(self.loss, self.rows[start[i] : end[i]], box, self.placement)
            fit.theta[i], fit.totals.value[i] = best.theta, best.value
            self.unconverged += not best.converged
        bounds = np.append(start, end[-1])
        terms = self._row_terms(fit.theta, bounds) if self.loss.reports_rows else np.empty((2, 0))
        fits = np.empty(len(start), object)
        for i, theta in enumerate(fit.theta):
            fits[i] = SegmentFit(
                theta, fit.totals.curvature[i], *(x[start[i] : end[i]] for x in terms)
            )
        return fit.totals.value, fits

    def _doubtful(self, fit: Any, start: Ints) -> Ints:
        """Return the fits whose gradient is not nil beside the rows' own gradients."""
        _, lower, upper = self.boxes[series_at(self.edges, start)].swapaxes(0, 1)
        gradient, squares = fit.totals.gradient, fit.totals.squared_gradient
        held = ((fit.theta <= lower) & (gradient > 0)) | ((fit.theta >= upper) & (gradient < 0))
        return np.flatnonzero((~held * gradient**2 / (squares + 1e-300)).sum(axis=1) > AT_REST)

    def plain_fits(self, bounds: Ints) -> Floats:
        return self.fit(bounds[:-1], bounds[1:]).theta

    def row_losses(self, fits: Floats, bounds: Ints) -> Floats:
        return self._row_terms(fits, bounds)[0]

    def nearby(self, objective: Objective, points: Ints) -> Ints:
        """Move each change with the fits on its two sides held, which needs no fit per row."""
        if (key := points.tobytes()) not in self._nearby:
            self._nearby[key] = self._likely_rows(objective, points)
        return self._nearby[key]

    def _likely_rows(self, objective: Objective, points: Ints) -> Ints:
        bounds = objective.bounds(points)
        around = between_neighbours(points, objective.edges)
        margin = objective.min_size[objective.series_at(points)]
        in_place, as_before, as_after = self.neighbour_losses(bounds)
        rows = []
        for start, split, end, least in zip(around.start, points, around.end, margin, strict=True):
            before, after = slice(start, split), slice(split, end)
            saved = np.append(
                as_after[before] - in_place[before], in_place[after] - as_before[after]
            )
            profile = np.cumsum(np.nan_to_num(saved).clip(-1e6, 1e6))[least - 1 : -least]
            rows.append(start + least + np.argsort(-profile, kind="stable")[:LIKELY_ROWS])
        if self.loss.recursive:  # held fits are a rougher guide where the recursion restarts
            rows.append(super().nearby(objective, points))
        return np.concatenate(rows)

    def _row_terms(self, theta: Floats, bounds: Ints) -> tuple[Floats, Floats]:
        size = self.columns.shape[1]
        padded_bounds = np.concatenate([[0], bounds[1:-1], [size]])
        thetas = theta.T.astype(self.dtype).repeat(np.diff(padded_bounds), axis=1)
        restarts = np.zeros(size, bool)
        restarts[padded_bounds[:-1]] = True
        index = None
        rows: tuple[Ints, Ints] | slice = slice(None)
        if wide := self.placement.accelerated:
            firsts = self.placement.padded(self.edges[:-1], bucket(len(self.edges) - 1, 1))
            index = np.minimum(firsts[:, None] + np.arange(self.length), size - 1)
            rows = ragged_range(np.diff(self.edges))
        terms = newton.row_terms(self.loss, wide, self.columns, thetas, restarts, index)
        return np.asarray(terms[0], np.float64)[rows], np.asarray(terms[1], np.float64)[rows]
