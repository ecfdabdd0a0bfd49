"""A monitor's state, and how one row moves it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxcpd.traced.streams import history, regression, windows
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.reading import (
    Last,
    Reading,
    before_any,
    read,
    with_mean_learnt,
    within_range,
)

STEP_GAIN = 6  # of the shortest window, from which its errors may be a step
SETTLED_READINGS = 24  # from which a variance is known well enough to watch the spread
IN_FLOAT32 = "skewness", "reach", "square_variance", "slow_level", "slow_spread"


class State(NamedTuple):
    """A monitor's state. Its shapes never change."""

    baseline: Baseline
    row: Int[Array, ""]  # how many rows it has been given
    fit: regression.Fit
    last: Last
    may_step: Bool[Array, " channels"]
    windows: windows.Windows
    totals: history.Totals
    grid: history.Grid


def first_state(baseline: Baseline) -> State:
    narrowed = {name: getattr(baseline, name).astype(jnp.float32) for name in IN_FLOAT32}
    baseline, zeros = baseline._replace(**narrowed), jnp.zeros_like(baseline.origin)
    totals = history.no_totals(zeros)
    return State(
        baseline=baseline,
        row=jnp.int32(0),
        fit=regression.first_fit(baseline),
        last=before_any(baseline),
        may_step=zeros.astype(bool),
        windows=windows.empty_windows(len(zeros)),
        totals=totals,
        grid=history.empty_grid(totals),
    )


@jax.numpy_rank_promotion("allow")
def advanced(state: State, row: Array, weight: Array, elapsed: Array) -> tuple[State, Array]:
    """Return the state with this row, and each test's score. A row of gaps scores nothing."""
    baseline, row = state.baseline, within_range(state.baseline, row)
    fit = regression.turned(baseline, state.fit, elapsed)
    reading = read(baseline, fit, state.last, row, weight)
    prediction, errors, outliers = reading.prediction, reading.errors, reading.outliers
    fit, last = with_mean_learnt(baseline, fit, state.last, row, reading)

    # The variance does not learn from what may be a step, or it would hide that.
    is_noise = outliers.is_spread & (outliers.released == 0) & ~state.may_step
    degrees = is_noise * errors.information * regression.degrees_per_reading(baseline)
    fit = regression.with_square(fit, prediction, outliers.square, degrees)

    is_settled = state.fit.degrees >= SETTLED_READINGS
    expected = prediction.expected_square.astype(jnp.float32)
    sums = windows.with_row(baseline, state.windows, errors, outliers, expected, is_settled)
    may_step = windows.shortest_squares(sums) > STEP_GAIN

    has_readings = errors.is_read.any()
    grid, totals = history.with_place(state.grid, state.totals, state.row, has_readings)
    held_rows = jnp.where(outliers.held != 0, state.row, -1)
    totals = history.Totals(
        steps=totals.steps + has_readings,
        sums=totals.sums + jnp.stack(_summands(reading, state.last)),
        held_rows=jnp.where(reading.is_last, held_rows, totals.held_rows),
    )
    scores = jnp.where(has_readings, windows.scores_of(baseline, sums), -jnp.inf)
    return State(baseline, state.row + 1, fit, last, may_step, sums, totals, grid), scores


def _summands(reading: Reading, last: Last) -> history.Sums:
    """A held outlier is summed with the next reading: if that confirms it, or if it is an event.

    It also counts towards the spread if the next is an outlier too.
    """
    errors, outliers, weight = reading.errors, reading.outliers, reading.errors.weight
    is_event = reading.is_last & (last.held * errors.skewness > 0) & (abs(errors.skewness) > 1)
    is_released = (outliers.released != 0) | is_event
    is_pair = is_released | (outliers.is_spread & ~outliers.is_counted)
    error = outliers.is_counted * outliers.white + is_released * last.held
    residual = jnp.where(outliers.is_counted, reading.residual, 0)
    residual += jnp.where(is_released, last.value - reading.mean, 0)
    variance = weight**2 * (outliers.is_counted + is_released.astype(weight.dtype))
    return history.Sums(
        errors=weight * error,
        variances=variance,
        squares=outliers.is_spread * outliers.white**2 + is_pair * last.held**2,
        readings=outliers.is_spread + is_pair.astype(weight.dtype),
        residuals=weight**2 * residual,
        means=variance * reading.mean,
    )
