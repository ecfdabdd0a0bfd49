from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd import models, traced
from tests.support import compilations, normal

XS = (normal(2, 64, 2, seed=2) + 4 * (np.arange(64) // 16 % 2)[:, None]).astype(np.float32)
TRUE = [16, 32, 48]


def squares(theta, x):
    return ((x - theta) ** 2).sum() / 2


METHODS = {
    "esac": partial(traced.esac, max_changes=3),
    "pelt": partial(traced.pelt, max_changes=3),
    "binseg": partial(traced.binseg, max_changes=3),
    "loss": partial(traced.pelt, max_changes=3, model=models.Custom(squares, np.zeros(2))),
}
each_method = pytest.mark.parametrize(
    "method",
    [pytest.param(x, id=k, marks=[pytest.mark.slow] * (k == "loss")) for k, x in METHODS.items()],
)


@each_method
def test_one_compilation_serves_a_shape_and_flags_what_is_wrong(method):
    out = method(XS[0])
    assert out.points.tolist() == TRUE and out.scores.dtype == np.float32
    assert not (out.overflow or out.invalid or out.inexact)
    gappy, coarse = XS[0].copy(), XS[0] + np.float32(1e6) * (np.arange(64) >= 32)[:, None]
    gappy[5, 1] = np.nan
    with compilations() as seen:
        outs = [method(X) for X in (XS[1], gappy, coarse, np.zeros_like(gappy))]
    assert seen == []
    assert outs[1].invalid and outs[1].count == 0 and outs[2].inexact and outs[3].count == 0


@pytest.mark.parametrize("name", ["esac", "pelt", "binseg"])
@pytest.mark.slow
@pytest.mark.cases
def test_an_overflow_keeps_the_earliest(name):
    out = METHODS[name](XS[0], max_changes=2)
    assert out.overflow and out.count == 2 and out.points.tolist() == TRUE[:2]


@each_method
@pytest.mark.slow
@pytest.mark.cases
def test_under_scan_shard_map_and_export(method):
    mesh, by_series = jax.sharding.Mesh(jax.devices()[:1], ("series",)), jax.P("series")

    def of_shard(Xs):
        return jax.lax.scan(lambda _, X: (None, jax.vmap(method)(X[None]).points[0]), None, Xs)[1]

    sharded = jax.shard_map(of_shard, mesh=mesh, in_specs=by_series, out_specs=by_series)
    assert jax.jit(sharded)(XS).tolist() == [TRUE] * 2
    module = jax.export.export(jax.jit(jax.vmap(method)), platforms=["cuda", "tpu"])(
        XS
    ).mlir_module()
    assert "callback" not in module


@pytest.mark.parametrize("model", ["mean", pytest.param("trend", marks=pytest.mark.slow)])
def test_the_gradient_is_that_of_the_hosts_objective(model):
    X, direction, step = XS[0].astype(float), normal(64, 2, seed=1), 1e-6

    def on_host(shift):
        return cpd.pelt(X + shift * direction, model=model, penalty=9 + shift).details.objective

    def objective(X, beta):
        return traced.pelt(X, max_changes=1, model=model, penalty=beta).objective

    with jax.enable_x64():
        of_data, of_penalty = jax.device_get(jax.jit(jax.grad(objective, (0, 1)))(X, 9.0))
    slope = (on_host(step) - on_host(-step)) / (2 * step)
    assert of_penalty == 3 and np.vdot(of_data, direction) + 3 == pytest.approx(slope, rel=1e-4)


@pytest.mark.slow
def test_the_gradient_reaches_what_a_loss_closes_over():
    def objective(precision):
        model = models.Custom(lambda theta, x: precision * squares(theta, x), np.zeros(2))
        return traced.pelt(XS[0], max_changes=3, model=model).objective

    residual_squares = 16 * XS[0].reshape(4, 16, 2).var(axis=1).sum()
    assert jax.jit(jax.grad(objective))(1.0) == pytest.approx(residual_squares / 2, rel=1e-3)


@pytest.mark.parametrize("method", [cpd.detect, cpd.esac, cpd.pelt, cpd.binseg, cpd.mxpbf])
def test_a_host_method_under_a_trace_names_the_traced_ones(method):
    for transform in jax.jit, jax.vmap:
        with pytest.raises(ValueError, match=r"jaxcpd\.traced"):
            transform(method)(jnp.asarray(XS))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("esac", {"noise": "auto"}, "noise"),
        ("esac", {"threshold": "simulate"}, "calibrate"),
        ("pelt", {"max_changes": -1}, "max_changes"),
        ("pelt", {"model": "garch"}, "cannot be traced"),
        ("pelt", {"model": "linear"}, "needs a response"),
        ("pelt", {"n_changes": 50}, "impossible"),
        ("binseg", {"model": models.Custom(squares, np.zeros(2))}, "closed form"),
    ],
)
def test_what_cannot_be_traced_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        METHODS[name](XS[0], **options)
