"""`traced.pelt`: the best partition, and an objective that can be differentiated."""

import math
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcpd.costs.families import open_box, row_loss
from jaxcpd.hints import ModelName, PenaltyName
from jaxcpd.inputs import options
from jaxcpd.methods.entry import idle_note
from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.methods.problems import as_model, named_beta
from jaxcpd.models.contract import Model
from jaxcpd.models.custom import Custom
from jaxcpd.runtime.placement import chosen_backend
from jaxcpd.search.at_once import neighbours, positions
from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.moments import MomentCost
from jaxcpd.traced import closed_form, losses
from jaxcpd.traced.inputs import as_data, prepared, split_penalty, static_count
from jaxcpd.traced.outputs import Partition, listed
from jaxcpd.traced.sweeps import Penalties


def pelt(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    max_changes: int,
    model: ModelName | Model = "mean",
    penalty: PenaltyName | ArrayLike = "mbic",
    n_changes: int | None = None,
    min_size: int | None = None,
    solver: Literal["auto", "exact", "segd"] | SeGD = "auto",
) -> Partition:
    """Find the partition of least cost plus penalties, as `jaxcpd.pelt` does.

    The options are those of `jaxcpd.pelt`. All are static, but for a number as `penalty`. A model
    in closed form is solved exactly, and only it takes `n_changes`. A loss is solved by SeGD, and
    so is a model of least squares with `solver="segd"` or a `SeGD`.

    Args:
        X, y: Rows are time; y is the response of a regression.
        max_changes: The length of the output.
        model, penalty, n_changes, min_size, solver: As in `jaxcpd.pelt`.

    Returns:
        A `Partition`, whose `objective` can be differentiated.

    >>> x = jnp.repeat(jnp.array([0.0, 5.0, 0.0]), 20) + jnp.sin(2.0 * jnp.arange(60))
    >>> jax.grad(lambda beta: pelt(x, max_changes=4, penalty=beta).objective)(10.0)
    Array(2., dtype=float32, weak_type=True)
    """
    model, (name, beta) = as_model(model), split_penalty(penalty, n_changes)
    asked = "given"
    if not isinstance(solver, SeGD):
        asked = options.choice("solver", solver, ["auto", "exact", "segd"], "a jaxcpd.SeGD")
        solver = SeGD()
    if solver.epochs is not None:
        raise ValueError("SeGD's epochs cannot be traced. Leave them out.")
    if solver.lower is not None or solver.upper is not None:
        if not isinstance(model, Custom):
            raise ValueError("Under a trace, only a Custom loss takes bounds. Leave them out.")
        model = model.within(solver.lower, solver.upper)
    count = None if n_changes is None else static_count("n_changes", n_changes)
    sizes = (
        static_count("max_changes", max_changes),
        options.optional_integer("min_size", min_size, 1),
    )
    # Two SeGDs that compile to the same sweep compare as equal, so the rest is spelt out.
    segd = solver, solver.segment_count, solver.polish, asked
    return _partition(model, name, count, segd, chosen_backend(), *sizes, *as_data(X, y), beta)


@partial(jax.jit, static_argnums=range(7))
@jax.default_matmul_precision("highest")
def _partition(
    model: Model,
    penalty: str | None,
    n_changes: int | None,
    segd: tuple[SeGD, int, bool, str],
    backend: str | None,
    max_changes: int,
    min_size: int | None,
    X: Array,
    y: Array | None,
    beta: Array,
) -> Partition:
    problem = prepared(model, X, y, min_size)
    family, rows, n = problem.family, problem.rows, len(problem.rows)
    beta = beta if penalty is None else named_beta(penalty, problem.dimension, n)
    weight = problem.dimension / 2 * (penalty in ("mbic", "mdl"))
    beta, weight = (jnp.asarray(x * (n_changes is None), X.dtype) for x in (beta, weight))
    penalties = Penalties(
        problem.min_size, *lax.stop_gradient((beta - weight * math.log(n), weight))
    )

    inexact, asked = problem.is_degenerate, segd[-1]
    loss = None
    if isinstance(family, MomentCost) and asked in ("segd", "given"):
        loss = row_loss(family, rows.shape[1]) if n_changes is None else None
        if loss is None and asked == "segd":
            raise ValueError('SeGD needs a loss per row and a penalty. Use solver="exact".')
        if loss is None:
            idle_note("solver", "without a loss per row and a penalty, so the optimum is exact")
    if isinstance(family, MomentCost) and loss is not None:
        box = open_box(jnp.zeros(loss.size, rows.dtype))
        is_change, _, _, is_unsure = losses.solved(loss, rows, box, penalties, segd[0])
        cost, gains = closed_form.assessed(family, rows, is_change)
        inexact |= is_unsure
    elif isinstance(family, MomentCost):
        is_change = closed_form.best_changes(
            family, lax.stop_gradient(rows), penalties, n_changes, backend
        )
        cost, gains = closed_form.assessed(family, rows, is_change)
    else:
        assert isinstance(family, Loss) and problem.box is not None
        if asked == "exact":
            raise ValueError('Under a trace, a loss is solved by SeGD. Use solver="auto".')
        if n_changes is not None:
            raise ValueError(
                "Under a trace, n_changes needs a model in closed form. Give a penalty."
            )
        is_change, cost, gains, is_unsure = losses.solved(
            family, rows, problem.box, penalties, segd[0]
        )
        inexact |= is_unsure

    row, (_, end) = positions(is_change), neighbours(is_change)
    shares = jnp.where(is_change | (row == 0), end - row, n).astype(X.dtype) / n
    objective = cost + n * problem.cost_per_row + weight * jnp.log(shares).sum()
    objective += beta * is_change.sum().astype(X.dtype)
    objective /= math.log(2) if penalty == "mdl" else 1
    invalid = problem.is_invalid | ~jnp.isfinite(objective)
    changes = listed(is_change, lax.stop_gradient(gains), max_changes, invalid, inexact, len(X) - n)
    return Partition(*changes, objective=jnp.where(invalid, jnp.nan, objective))
