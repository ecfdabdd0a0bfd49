"""Three ways to update all the candidates' fits with one more row. The candidate axis is last."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.solvers.loss import Loss, Memory, Prediction, spread
from jaxcpd.stats.elimination import diagonal, solve
from jaxcpd.stats.indexing import add_up, at, materialise

LINE_STEPS = 3


class Fits(NamedTuple):
    start: Int[Array, " k"]
    cost: Float[Array, " k"]
    theta: Float[Array, "d k"]
    memory: Memory
    curvature: Any  # (d, d, k) for the Newton steps, and otherwise None
    inverse: Any  # of the curvature, and in its place, where each row adds a matrix of rank one
    history: Any  # whatever else the kind of step keeps


class Context(NamedTuple):
    loss: Loss
    segd: SeGD
    columns: Float[Array, "q rows"]
    lower: Float[Array, "d 1"]
    upper: Float[Array, "d 1"]
    epochs: Any  # how many more for each length, or None

    def row(self, t: Array) -> Float[Array, "q k"]:
        return spread(at(self.columns, t, 1), self.segd.candidates)


def first_fit(
    loss: Loss, segd: SeGD, t: Array, row: Array, theta: Array, curvature: Any, inverse: Any
) -> Fits:
    """Return the fit of one candidate that starts at row t, as a batch of one."""
    history = None
    if segd.step == "plain":
        history = theta, jnp.zeros_like(theta)  # the mean theta, the last move
    elif segd.step != "implicit":
        history = _optimiser(segd).init(theta)
    initial = t, jnp.zeros_like(theta[0]), theta, curvature, inverse, history
    start, cost, theta, *kept = jax.tree.map(lambda x: x[..., None], initial)
    return Fits(start, cost, theta, loss.first_memory(row[:, None]), *kept)


def update(context: Context, fits: Fits, t: Array) -> Fits:
    kind = context.segd.step
    step = _implicit if kind == "implicit" else _plain if kind == "plain" else _optax
    return step(context, fits, t)


def _implicit(context: Context, fits: Fits, t: Array) -> Fits:
    """Minimise loss(theta) + (theta - old)' H (theta - old) / 2, and add that minimum to the cost.

    The search is along -H^-1 g, where the minimum lies if the loss has one linear predictor.
    """
    loss, row = context.loss, context.row(t)
    predicted, memory = loss.linearised(fits.theta, fits.memory, row)
    score = materialise(loss.score(predicted.eta, row))
    gradient = predicted.gradient(score)
    if fits.inverse is None:
        held = (fits.theta <= context.lower) & (gradient > 0)
        free = ~(held | (fits.theta >= context.upper) & (gradient < 0))
        direction = solve(fits.curvature * (free[None] & free[:, None]), gradient * free)
    else:
        slope = materialise(predicted.gradient(jnp.ones_like(score)))
        pull = materialise(add_up(fits.inverse * slope[:, None]))
        direction = pull * score
    along = materialise(predicted.along(direction))
    energy = materialise(add_up(direction * gradient))

    def objective(size: Array) -> Array:
        return loss.value(predicted.eta - size[None] * along, row) + energy * size**2 / 2

    def with_slope(size: Array) -> tuple[Array, Array]:
        return jax.jvp(objective, (size,), (jnp.ones_like(size),))

    def improve(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        best, least, trial = state
        (value, slope), (_, bend) = jax.jvp(with_slope, (trial,), (jnp.ones_like(trial),))
        newton = jnp.clip(trial - slope / jnp.maximum(bend, energy), 0, 1)
        better = value < least
        onward = jnp.where(better, newton, best + (trial - best) / 4)
        return jnp.where(better, trial, best), jnp.where(better, value, least), onward

    zero = jnp.zeros_like(energy)
    size, least, _ = lax.fori_loop(0, LINE_STEPS, improve, (zero, zero + jnp.inf, zero))
    moved = predicted._replace(eta=predicted.eta - size[None] * along)
    if fits.inverse is None:
        fits = fits._replace(curvature=fits.curvature + _curvature(context, moved, row))
    else:  # Sherman and Morrison's update takes d^2 steps, where a solve takes d^3
        weight = loss.information(moved.eta, row)[0, 0]
        share = materialise(1 / (1 / weight + add_up(slope * pull)))
        fits = fits._replace(inverse=fits.inverse - pull[None] * pull[:, None] * share[None, None])
    fits, penalty = _moved_to(context, fits, memory, fits.theta - size[None] * direction, t)
    return fits._replace(cost=fits.cost + least + penalty)


def _plain(context: Context, fits: Fits, t: Array) -> Fits:
    """The paper's scheme. Each cost, and each trial of a step size, is a pass over the segment."""
    loss, segd, length = context.loss, context.segd, t + 1 - fits.start

    def newton_step(fits: Fits, u: Array) -> Fits:
        row, (mean, last_move) = context.row(u), fits.history
        predicted, memory = loss.linearised(fits.theta, fits.memory, row)
        fits = fits._replace(curvature=fits.curvature + _curvature(context, predicted, row))
        direction = solve(fits.curvature, predicted.gradient(loss.score(predicted.eta, row)))
        sizes = jnp.array(segd.line_search, direction.dtype)[:, None, None]
        trials = (fits.theta + segd.momentum * last_move)[None] - sizes * direction[None]
        trials = jnp.clip(trials, context.lower[None], context.upper[None])
        theta = trials[0]
        if len(trials) > 1:
            losses = lax.map(lambda theta: _segment_loss(context, theta, fits.start, u), trials)
            theta = jnp.take_along_axis(trials, losses.argmin(axis=0)[None, None], axis=0)[0]
        new = _moved_to(context, fits, memory, theta, u)[0]
        return new._replace(history=(mean, new.theta - fits.theta))

    def extra_epoch(epoch: Array, fits: Fits) -> Fits:
        wanted = at(context.epochs, length) > epoch

        def revisit(u: Array, fits: Fits) -> Fits:
            memory = _where(fits.start == u, loss.first_memory(context.row(u)), fits.memory)
            stepped = newton_step(fits._replace(memory=memory), u)
            return _where(wanted & (fits.start <= u), stepped, fits)

        return lax.fori_loop(jnp.where(wanted, fits.start, t).min(), t + 1, revisit, fits)

    fits = newton_step(fits, t)
    if context.epochs is not None:
        fits = lax.fori_loop(0, at(context.epochs, length).max(), extra_epoch, fits)
    mean = fits.history[0] + (fits.theta - fits.history[0]) / length[None]
    cost = _segment_loss(context, mean, fits.start, t)
    if (weights := loss.l1_weights(length.astype(cost.dtype))) is not None:
        cost += add_up(weights * abs(mean))
    return fits._replace(cost=cost, history=(mean, fits.history[1]))


def _optimiser(segd: SeGD) -> Any:
    """Return the step, where it is an optimiser of optax."""
    return segd.step


def _optax(context: Context, fits: Fits, t: Array) -> Fits:
    """One step of the optimiser. The cost adds each row's loss from before its step."""
    loss, row = context.loss, context.row(t)
    predicted, memory = loss.linearised(fits.theta, fits.memory, row)
    gradient = predicted.gradient(loss.score(predicted.eta, row))
    moves, history = jax.vmap(_optimiser(context.segd).update, -1, -1)(
        gradient, fits.history, fits.theta
    )
    fits, penalty = _moved_to(context, fits, memory, fits.theta + moves, t)
    return fits._replace(cost=fits.cost + loss.value(predicted.eta, row) + penalty, history=history)


def _curvature(context: Context, predicted: Prediction, row: Array) -> Array:
    if context.segd.fisher and predicted.slope is None:
        score = context.loss.score(predicted.eta, row)
        return score[:, None] * score[None]
    return predicted.curvature(materialise(context.loss.information(predicted.eta, row)))


def _moved_to(
    context: Context, fits: Fits, memory: Memory, theta: Array, t: Array
) -> tuple[Fits, Array | float]:
    """Apply the proximal step and the bounds. Also return the l1 penalty that row t adds."""
    penalty: Array | float = 0.0
    length = jnp.maximum(t + 1 - fits.start, 1).astype(theta.dtype)
    if (weights := context.loss.l1_weights(length)) is not None:
        added = weights - jnp.asarray(context.loss.l1_weights(length - 1))
        stiffness = length[None] if fits.curvature is None else diagonal(fits.curvature)
        theta = jnp.sign(theta) * jnp.fmax(abs(theta) - added / stiffness, 0)
        penalty = add_up(added * abs(theta))
    theta = jnp.clip(theta, context.lower, context.upper)
    state = memory.state + add_up(memory.slope * (theta - fits.theta)[:, None])
    return fits._replace(theta=theta, memory=memory._replace(state=state)), penalty


def _segment_loss(context: Context, theta: Array, start: Array, last: Array) -> Array:
    loss = context.loss

    def add_row(u: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        row, (total, state) = context.row(u), carry
        eta, state = loss.predict(theta, _where(start == u, loss.first_state(row), state), row)
        return total + jnp.where(start <= u, loss.value(eta, row), 0), state

    empty = jnp.zeros_like(theta[0]), loss.first_state(context.row(last))
    total = lax.fori_loop(start.min(), last + 1, add_row, empty)[0]
    return jnp.where(jnp.isnan(total), jnp.inf, total)


def _where(chosen: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(chosen, a.shape), a, b), new, old)
