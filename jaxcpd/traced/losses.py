"""The partition for a loss: SeGD proposes changes, and exact fits choose among them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.costs.loss import FINAL_TOLERANCE, LIKELY_ROWS, PADDING, SEARCH_TOLERANCE
from jaxcpd.costs.preconditioning import losses_and_gradients
from jaxcpd.costs.rounding import loss_magnitude
from jaxcpd.costs.user_loss import WELL_SCALED, UserLoss, held
from jaxcpd.methods.pelt.segd import recursion
from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.methods.pelt.segd.sweeper import block_counts, first_fits, lacks_curvature, with_step
from jaxcpd.methods.pelt.solvers import LENIENCE
from jaxcpd.search.at_once import best_offer, neighbours, placed, positions
from jaxcpd.search.polish import MOST_ROUNDS, even_rows
from jaxcpd.solvers import newton
from jaxcpd.solvers.linear_losses import LinearLoss
from jaxcpd.solvers.loss import Loss, spread
from jaxcpd.stats.indexing import put, varying_like
from jaxcpd.traced.inputs import loses_precision
from jaxcpd.traced.sweeps import Penalties, followed_back


class Fitter(NamedTuple):
    loss: Loss
    rows: Array
    box: Array

    def __call__(self, start: Any, end: Any, tolerance: float = SEARCH_TOLERANCE) -> newton.Fit:
        limit = jnp.asarray(tolerance, self.rows.dtype)
        return newton.fit(self.loss, self.rows.T, start, end, self.box, limit, len(self.rows))


def solved(
    loss: Loss, rows: Array, box: Array, penalties: Penalties, segd: SeGD
) -> tuple[Array, Array, Array, Array]:
    """Return the changes, their cost and gains, and whether the host would have done more.

    At the fitted parameters the cost is stationary, so its gradient needs none of theirs.
    """
    n, fixed = len(rows), lax.stop_gradient(rows)
    searched = held(loss, fixed) if isinstance(loss, UserLoss) else loss
    fit = Fitter(searched, fixed, varying_like(fixed, lax.stop_gradient(box)))
    whole = fit(0, n, FINAL_TOLERANCE)
    if loss.is_unknown:
        fit = fit._replace(box=fit.box.at[0].set(whole.theta))
    segd = with_step(segd, loss)
    is_change = _proposals(fit, whole, penalties, segd)
    if segd.polish:
        is_change = _polished(fit, is_change, penalties)

    thetas, gains, converged = _assessed(fit, is_change)
    by_row = thetas[jnp.where(is_change, positions(is_change), neighbours(is_change)[0])[:-1]]
    cost = _row_losses(loss, by_row.T, rows).sum()
    stacked = jax.tree.map(lambda x: x[None], whole)
    is_rounded = loses_precision(loss_magnitude(stacked.theta, stacked.totals, False), rows.dtype)
    is_unsure = ~converged | is_rounded | lacks_curvature(segd, stacked.totals)
    if isinstance(loss, UserLoss):
        is_unsure |= _is_ill_scaled(fit, whole.theta)
    return is_change, cost, gains, is_unsure


def _is_ill_scaled(fit: Fitter, theta: Array) -> Array:
    """Tell whether the host would change the coordinates of a user's parameters."""
    thetas = jnp.broadcast_to(theta, (len(fit.rows), len(theta)))
    gradients = losses_and_gradients.function(fit.loss, fit.rows, thetas)[1]
    variances = jnp.linalg.eigvalsh(gradients.T @ gradients / len(gradients))
    return (variances[0] < WELL_SCALED**-2) | (variances[-1] > WELL_SCALED**2)


def _row_losses(loss: Loss, thetas: Array, rows: Array) -> Array:
    return loss.value(loss.predict(thetas, rows.T[:0], rows.T)[0], rows.T)


def _proposals(fit: Fitter, whole: newton.Fit, penalties: Penalties, segd: SeGD) -> Array:
    loss, n = fit.loss, len(fit.rows)
    firsts = even_rows(np.array([0, n]), block_counts(np.array([n]), loss, segd)).astype(np.int32)
    share = LENIENCE if segd.polish else 1
    cheaper = Penalties(penalties.min_size, share * penalties.beta, share * penalties.weight)
    values, starts = _swept(fit, whole, firsts, cheaper, segd)
    is_proposed = followed_back(jnp.where(values < jnp.inf, starts, 0))
    if not segd.polish or (isinstance(loss, LinearLoss) and segd.step == "implicit"):
        return is_proposed
    # Implicit steps follow a GLM closely. Elsewhere the polish needs more rows to choose from.
    durations = jnp.zeros(n + 1, jnp.int32).at[starts].add(jnp.isfinite(values))
    return (is_proposed | (durations >= penalties.min_size)).at[firsts].set(True).at[0].set(False)


def _swept(
    fit: Fitter, whole: newton.Fit, firsts: np.ndarray, penalties: Penalties, segd: SeGD
) -> tuple[Array, Array]:
    """Return SeGD's value and best last start after each row. Its blocks begin at `firsts`."""
    loss = fit.loss
    n = len(fit.rows)
    bounds = np.array([*firsts, len(fit.rows)], np.int32)
    parts = lax.map(lambda span: fit(*span), (bounds[:-1], bounds[1:]))
    per_series = (
        whole,
        jnp.int32(0),
        jnp.int32(n),
        jnp.int32(penalties.min_size),
        *penalties[1:],
        fit.box,
    )
    whole, first, length, *fields, boxes = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (len(firsts), *x.shape)), per_series
    )
    eps = float(jnp.finfo(fit.rows.dtype).eps)
    start: Any = first_fits(loss, segd, whole, parts, length, boxes, not loss.is_unknown, eps)
    stretches = varying_like(fit.rows, recursion.Stretches._make([first, length, *fields, *start]))
    columns = jnp.pad(fit.rows, [(0, PADDING), (0, 0)], mode="edge").T
    block_of_row = jnp.asarray(firsts.searchsorted(np.arange(n + PADDING), "right") - 1, jnp.int32)
    advance = partial(recursion.swept, loss, segd, True, columns, stretches, block_of_row, None)
    pool = varying_like(fit.rows, recursion.first_pool(loss, segd, columns, stretches))
    calls = jnp.arange(0, n, recursion.ROWS_PER_CALL, dtype=jnp.int32)
    values, starts = lax.scan(advance, pool, varying_like(fit.rows, calls))[1]
    return values.ravel()[:n], starts.ravel()[:n]


def _polished(fit: Fitter, proposals: Array, penalties: Penalties) -> Array:
    """Do what `polish` does on the host: at the lenient penalties, and then at the full ones."""

    def at_penalties(is_change: Array, share: Array) -> tuple[Array, None]:
        lenient = Penalties(penalties.min_size, share * penalties.beta, share * penalties.weight)

        def one_round(state: tuple) -> tuple:
            old, offered, _, rounds = state
            new, thetas = _selected(fit, offered, lenient)
            has_moved = (rounds == 0) | (new != old).any()
            offered = new | _likely_rows(fit, new, thetas, penalties.min_size)
            return new, offered, has_moved & new.any() & (rounds < MOST_ROUNDS), rounds + 1

        first = varying_like(fit.rows, (is_change, is_change, is_change.any(), jnp.int32(0)))
        return lax.while_loop(lambda state: state[2], one_round, first)[0], None

    return lax.scan(at_penalties, proposals, jnp.array([LENIENCE, 1], fit.rows.dtype))[0]


def _selected(fit: Fitter, offered: Array, penalties: Penalties) -> tuple[Array, Array]:
    """Return the best changes among the `offered` rows, and each segment's theta at its end."""
    n, dtype, row = len(fit.rows), fit.rows.dtype, positions(offered)
    _, following = neighbours(offered)
    unknown = jnp.full(n + 1, jnp.inf, dtype), jnp.zeros((n + 1, fit.loss.size), dtype)

    def fits_up_to(end: Array) -> tuple[Array, Array]:
        def with_next_start(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            start, costs, thetas = state
            best = fit(start, end)
            return (
                following[start],
                put(costs, start, best.totals.value),
                put(thetas, start, best.theta),
            )

        first = varying_like(fit.rows, (jnp.int32(0), *unknown))
        return lax.while_loop(lambda state: state[0] < end, with_next_start, first)[1:]

    def with_next_end(state: tuple) -> tuple:
        previous, entries, starts, thetas = state
        end = following[previous]
        costs, fitted = fits_up_to(end)
        totals = jnp.where(jnp.isnan(costs), jnp.inf, entries + costs)
        value, start = best_offer(totals, end - row, penalties.min_size, penalties.weight)
        entries = put(entries, end, value + penalties.beta)
        return end, entries, put(starts, end, start), put(thetas, end, fitted[start])

    tables = unknown[0].at[0].set(0), jnp.zeros_like(row), unknown[1]
    first = varying_like(fit.rows, (jnp.int32(0), *tables))
    *_, starts, thetas = lax.while_loop(lambda state: state[0] < n, with_next_end, first)
    return followed_back(starts[1:]), thetas


def _likely_rows(fit: Fitter, is_change: Array, thetas: Array, min_size: int) -> Array:
    """Mark the best few rows for each change, with the fits on its two sides held."""
    n = len(fit.rows)
    row = positions(is_change)
    before, after = neighbours(is_change)

    def with_next(state: tuple[Array, Array]) -> tuple[Array, Array]:
        split, is_likely = state
        start, end = before[split], after[split]
        left, right = (_row_losses(fit.loss, spread(thetas[x], n), fit.rows) for x in (split, end))
        saved = jnp.nan_to_num(right - left).clip(-1e6, 1e6) * (row[:-1] >= start)
        has_room = (row >= start + min_size) & (row <= end - min_size)
        profile = jnp.where(has_room, jnp.pad(saved.cumsum(), (1, 0)), -jnp.inf)
        _, best = lax.top_k(profile, LIKELY_ROWS)
        return end, is_likely | placed(n + 1, has_room[best], best, has_room[best])

    return lax.while_loop(lambda s: s[0] < n, with_next, (after[0], jnp.zeros_like(is_change)))[1]


def _assessed(fit: Fitter, is_change: Array) -> tuple[Array, Array, Array]:
    """Return each segment's theta at its first row, each change's gain, and if all converged."""
    n = len(fit.rows)
    dtype = fit.rows.dtype
    before, after = neighbours(is_change)

    def with_next(state: tuple) -> tuple:
        start, previous_cost, thetas, gains, converged = state
        firsts = jnp.stack([start, before[start]])
        fits = lax.map(lambda first: fit(first, after[start], FINAL_TOLERANCE), firsts)
        apart, joined = fits.totals.value
        thetas = thetas.at[start].set(fits.theta[0])
        gains = gains.at[start].set(joined - apart - previous_cost)
        return after[start], apart, thetas, gains, converged & fits.converged[0]

    tables = jnp.zeros((n + 1, fit.loss.size), dtype), jnp.zeros(n + 1, dtype)
    first = varying_like(fit.rows, (jnp.int32(0), jnp.zeros((), dtype), *tables, jnp.array(True)))
    return lax.while_loop(lambda state: state[0] < n, with_next, first)[2:]
