"""A fit that stops where it begins to learn the noise, since that would hide a change."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.gradients.rows import Rows
from jaxcpd.gradients.statistics.derivatives import optimiser_state, optimiser_step

HELD_RUN, HELD_ONE_IN = 8, 5  # runs of rows are held out, as a neighbour would give one away
PATIENCE = 20  # steps with no better loss on them, or half of those taken if that is more
SETTLING_STEPS, SETTLED = 4, 0.01  # the summed loss moves by under this share of a row's deviation
PLAIN_SCALE = 4.0  # the factor by which parameters may differ in scale and be left as they are
PLAIN_STEPS = 100


class Ending(Enum):
    CONVERGED = auto()
    OVERFITTING = auto()
    UNCONVERGED = auto()


class Fit(NamedTuple):
    theta: Floats
    ending: Ending
    steps: int


class Task(NamedTuple):
    """The parameters `free` of `start` are fitted to a `span` of rows."""

    rows: Rows
    span: slice
    start: Floats
    bounds: Floats  # (2, d)
    free: Ints
    precision: Floats  # one over the scale of each parameter's gradient
    most_steps: int
    optimiser: Any = None


def fitted(task: Task) -> Fit:
    """Fit four fifths of the rows. If that converges before it overfits, go on with them all."""
    is_held = np.arange(task.span.start, task.span.stop) // HELD_RUN % HELD_ONE_IN == 2
    fit = _descended(task, is_held)
    if fit.ending is not Ending.CONVERGED or not is_held.any():
        return fit
    whole = _descended(task._replace(start=fit.theta), np.zeros_like(is_held))
    return whole._replace(steps=fit.steps + whole.steps)


class _Descent:
    """The objective, and the record of the steps taken on it."""

    def __init__(self, task: Task, is_held: np.ndarray) -> None:
        self.task, self.is_held = task, is_held
        is_fitted = np.zeros(task.rows.n)
        is_fitted[task.span] = ~is_held
        self.weights = task.rows.by_tile(is_fitted)
        self.values: list[float] = []
        self.best, self.least_held = Fit(task.start, Ending.OVERFITTING, 0), np.inf
        self.outcome: Fit | None = None

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        losses, gradient = self.task.rows.losses_and_gradient(theta, self.weights, self.task.span)
        self.theta, self.losses = theta, losses
        is_finite = np.isfinite(losses).all() and np.isfinite(gradient).all()
        self.value = float(losses[~self.is_held].sum()) if is_finite else np.inf
        return self.value, gradient

    def ends_here(self) -> bool:
        """Take the last point that was evaluated as a step, and tell whether it is the last."""
        step = len(self.values)
        if not np.isfinite(self.value):
            self.outcome = self.best._replace(ending=Ending.UNCONVERGED)
            return True
        self.values.append(self.value)
        self.latest = Fit(self.theta, Ending.CONVERGED, step)
        held = self.losses[self.is_held].sum() if self.is_held.any() else self.value
        if held < self.least_held:
            self.best, self.least_held = self.latest._replace(ending=Ending.OVERFITTING), held
        movement = np.ptp(self.values[-SETTLING_STEPS - 1 :])
        if step >= SETTLING_STEPS and movement <= SETTLED * self.losses.std():
            self.outcome = self.best if self._has_memorised() else self.latest
        elif step >= self.best.steps + max(PATIENCE, self.best.steps // 2):
            self.outcome = self.best
        elif step >= self.task.most_steps:
            self.outcome = self.best._replace(ending=Ending.UNCONVERGED)
        return self.outcome is not None

    def _has_memorised(self) -> bool:
        """Tell whether the fitted rows' losses have lost most of the spread of the others'."""
        if not self.is_held.any():
            return False
        parts = self.losses[~self.is_held], self.losses[self.is_held]
        of_fitted, of_held = (abs(part - np.median(part)).mean() for part in parts)
        return bool(of_fitted < of_held / 2)


def _descended(task: Task, is_held: np.ndarray) -> Fit:
    descent = _Descent(task, is_held)
    (_by_lbfgs if task.optimiser is None else _by_optax)(task, descent)
    return descent.outcome or descent.latest


def _by_optax(task: Task, descent: _Descent) -> None:
    rows, theta = task.rows, task.start
    dtype, count = rows.placement.dtype, descent.weights.sum()
    state = optimiser_state(rows.loss, task.optimiser, theta.astype(dtype))
    while True:
        value, gradient = descent.evaluate(theta)
        if descent.ends_here():
            return
        at = (np.asarray(x, dtype) for x in (theta, value / count, gradient / count))
        data = rows.kept_tiles(), descent.weights / count
        moved, state = optimiser_step(rows.loss, task.optimiser, state, *at, *data)
        theta = np.asarray(moved, np.float64).clip(*task.bounds)


def _by_lbfgs(task: Task, descent: _Descent) -> None:
    """A network learns best in its own scales. A fit that is slow in those gets even ones."""
    descent.evaluate(task.start)
    descent.ends_here()
    precision = task.precision[task.free]
    _lbfgs_steps(task, descent, _scales(precision, PLAIN_SCALE), PLAIN_STEPS)
    if descent.outcome is None:
        _lbfgs_steps(task, descent, _scales(precision, 1), task.most_steps)


def _lbfgs_steps(task: Task, descent: _Descent, scales: Floats, count: int) -> None:
    from scipy.optimize import Bounds, minimize  # slow to import

    free, origin = task.free, descent.latest.theta

    def objective(moves: Floats) -> tuple[float, Floats]:
        theta = origin.copy()
        theta[free] += scales * moves
        value, gradient = descent.evaluate(theta)
        if np.isfinite(value):
            return value, scales * gradient[free]
        # The line search cannot take infinity, but backs away from any rise.
        return descent.values[0] + abs(descent.values[0]) + 1, np.zeros(len(free))

    def after_step(_: Floats) -> None:
        if descent.ends_here():
            raise StopIteration

    limits = (task.bounds - origin)[:, free] / scales
    bounds = Bounds(*limits) if np.isfinite(limits).any() else None
    never = {"maxcor": 20, "ftol": 0, "gtol": 0, "maxiter": count, "maxfun": np.inf}
    start = np.zeros(len(free))
    minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=after_step,
        options=never,
    )


def _scales(precision: Floats, plain: float) -> Floats:
    """Undo the units of parameters whose gradients differ from the usual size beyond `plain`."""
    is_known = precision > 0
    if not is_known.any():
        return np.ones(len(precision))
    ratios = np.where(is_known, precision / np.median(precision[is_known]), 1).astype(np.float64)
    return ratios / ratios.clip(1 / plain, plain)
