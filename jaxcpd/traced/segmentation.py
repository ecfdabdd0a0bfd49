"""`traced.binseg`: the device's search of `methods.binseg`, on one series."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcpd.costs.moments import prefix_moments
from jaxcpd.hints import ModelName, PenaltyName, Search
from jaxcpd.methods.binseg.method import BinsegSettings
from jaxcpd.methods.binseg.on_device import Plan, segmented
from jaxcpd.methods.binseg.search import Rules
from jaxcpd.methods.problems import as_model, named_beta
from jaxcpd.models.contract import Model
from jaxcpd.runtime.placement import chosen_backend
from jaxcpd.search.at_once import placed
from jaxcpd.search.splits import Intervals
from jaxcpd.stats.indexing import varying_like
from jaxcpd.stats.moments import MomentCost
from jaxcpd.traced.inputs import as_data, prepared, split_penalty, static_count
from jaxcpd.traced.outputs import Changes, listed
from jaxcpd.traced.schedules import on_its_platform


def binseg(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    max_changes: int,
    model: ModelName | Model = "mean",
    intervals: Literal["seeded", "binary", "wild"] = "seeded",
    search: Search = "combined",
    select: Literal["narrowest", "greedy"] = "narrowest",
    penalty: PenaltyName | ArrayLike = "mbic",
    min_size: int | None = None,
    min_length: int | None = None,
    refine: bool = True,
    decay: float = 0.5**0.5,
    n_intervals: int = 1000,
    seed: int = 0,
) -> Changes:
    """Find changes one interval at a time, as `jaxcpd.binseg` does, for a model in closed form.

    The options are those of `jaxcpd.binseg`. All are static, but for a number as `penalty`.

    Args:
        X, y: Rows are time; y is the response of a regression.
        max_changes: The length of the output.

    Returns:
        `Changes`, of fixed shapes.

    >>> x = jnp.repeat(jnp.array([0.0, 5.0, 0.0]), 20) + jnp.sin(2.0 * jnp.arange(60))
    >>> binseg(x, max_changes=3).points
    Array([20, 40, 60], dtype=int32)
    """
    settings = BinsegSettings(
        model=as_model(model),
        intervals=intervals,
        search=search,
        select=select,
        n_changes=None,
        min_size=min_size,
        min_length=min_length,
        refine=refine,
        decay=decay,
        n_intervals=n_intervals,
        seed=seed,
    )
    settings.warn_of_idle()
    name, beta = split_penalty(penalty)
    arrays = lax.stop_gradient((*as_data(X, y), beta))
    count = static_count("max_changes", max_changes)
    return _segmented(settings, name, count, chosen_backend(), *arrays)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
@jax.default_matmul_precision("highest")
def _segmented(
    settings: BinsegSettings,
    penalty: str | None,
    max_changes: int,
    backend: str | None,
    X: Array,
    y: Array | None,
    beta: Array,
) -> Changes:
    problem = prepared(settings.model, X, y, settings.min_size)
    cost, n, min_size = problem.family, len(problem.rows), problem.min_size
    if not isinstance(cost, MomentCost):
        raise ValueError("traced.binseg needs a model in closed form. Use traced.pelt for a loss.")
    shortest = max(2 * min_size, settings.min_length or 0)
    is_binary = settings.intervals == "binary" or n < shortest
    spans = None if is_binary else settings.of_one_series(n, shortest)
    most_splits = n if spans is None else int((spans.end - spans.start).sum())
    narrowest = settings.select == "narrowest"
    plan = Plan(cost, settings.search, narrowest, settings.refine, n, n // min_size, most_splits)

    def search(wide: bool, rows: Array, threshold: Array) -> tuple[Array, Array]:
        prefix = prefix_moments.function(cost.crossed, True, jnp.pad(rows, [(0, 1), (0, 0)]))
        rules = Rules._make([*map(jnp.int32, (0, n, min_size, shortest)), threshold])
        intervals = spans and Intervals(jnp.int32(spans.start), jnp.int32(spans.end))
        found, gains = segmented(
            plan, wide, prefix, rules.first, *varying_like(rows, (rules, intervals))
        )
        points = found.splits.split
        return placed(n + 1, points < n, points, points < n), placed(
            n + 1, points < n, points, gains
        )

    threshold = beta if penalty is None else named_beta(penalty, problem.dimension, n)
    arrays = problem.rows, jnp.asarray(threshold, X.dtype)
    is_change, gains = on_its_platform(
        backend, partial(search, False), partial(search, True), *arrays
    )
    flags = jnp.asarray(problem.is_invalid), problem.is_degenerate
    return listed(is_change, gains, max_changes, *flags, len(X) - n)
