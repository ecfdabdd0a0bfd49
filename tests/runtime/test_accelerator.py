"""The accelerator's code path, forced on a CPU."""

import gc
import pickle
import re
from dataclasses import replace
from functools import cache, partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxcpd as cpd
from benchmarks.demand import other_calls
from jaxcpd import simulate
from jaxcpd.decomposition.feature_changes import shape_changes
from jaxcpd.decomposition.periods import find_seasons
from jaxcpd.decomposition.sample import NONE_KNOWN, Sample
from jaxcpd.decomposition.season_changes import tuned
from jaxcpd.features.shapes import shapes
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Resident, Table
from jaxcpd.methods.decomposed import in_float64, plan_for
from jaxcpd.runtime.kernels import Kernel, recorded_calls
from jaxcpd.runtime.lockstep import Schedule
from jaxcpd.runtime.placement import place
from tests.support import compilations, found, normal

WIDE = simulate.mean(n=120, p=12, changes=[50], size=2).X
SPARSE = simulate.sparse_regression(n=80, p=12, changes=1, kappa=10, d0=2)
CUSTOM = cpd.models.Custom(lambda theta, x: jnp.sum((x - theta) ** 2) / 2, init=0.0)
SPREAD = simulate.variance(n=200, p=2, changes=1, ratio=6).X
CALLS = other_calls() | {
    "esac": partial(cpd.esac, WIDE + 1e9),
    "pelt": partial(cpd.pelt, WIDE[:, :2] + 1e9),
    "pelt custom": partial(cpd.pelt, WIDE[:, 0], model=CUSTOM),
    "binseg": partial(cpd.binseg, WIDE[:, :2]),
    "mxpbf": partial(cpd.mxpbf, SPREAD, change="both", alpha=3.0),
    "regression_dp": partial(cpd.regression_dp, SPARSE.X, SPARSE.y),
}
# The decomposition of `detect` needs double precision, which a TPU leaves to the CPU.
IN_FLOAT64 = {"detect", "detect sloped", "detect long", "detect any"}
OF_A_MONITOR = {"_cells", "_packed"}  # which runs on the CPU
DECOMPOSING = {"peaks", "screen", "principal_components", "local_contrasts", "refit"}
DECOMPOSING |= {"bootstrap_statistics", "_scores", "family_columns", "shape_columns", "split_power"}
DECOMPOSING |= {"studentised_sums", "sinusoid_squares"}
# The kernels that only the CPU's path calls. Confidence intervals take that path too.
CPU_ONLY = {"_assess", "_by_device", "_from_prefix", "_gaussian", "_row_losses", "fit_splits"}
CPU_ONLY |= {"fit_segments", "_knots", "_may_pass", "_until_alarm", "_concluded", "_unpacked"}


def accelerated(call, *arguments, **options):
    with cpd.backend("accelerator"):
        return call(*arguments, **options)


@cache
def recorded(name):
    with recorded_calls() as calls:
        return accelerated(CALLS[name]), calls


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_float32_gives_the_float64_answer(name):
    result, expected = recorded(name)[0], CALLS[name]()
    assert found(result) == found(expected) != []
    chex.assert_trees_all_close(
        (result.scores, result.costs), (expected.scores, expected.costs), rtol=0.01
    )
    chex.assert_trees_all_equal(result.columns, expected.columns)
    np.testing.assert_allclose(result.residuals(), expected.residuals(), atol=0.02)
    assert ("Computed in float32." in result.approximations) != (name in IN_FLOAT64)
    assert (result.settings["backend"], expected.settings["backend"]) == ("accelerator", "cpu")


@pytest.mark.slow
def test_every_kernel_exports_for_cuda_and_tpu():
    with cpd.backend("accelerator"), recorded_calls() as more:
        cpd.calibrate(40, 7, draws=100)
        cpd.esac(WIDE, single=True)
        cpd.mxpbf(SPREAD, draws=20)
        cpd.detect(WIDE[:, 0], model=replace(CUSTOM, optimizer=optax.adam(0.1), steps=2))
        cpd.Monitor(normal(200, 2), run_length=100)
        cycle = np.sin(np.arange(120.0))[:, None]
        season = tuned(cycle + normal(120, 1), cycle, [6.3], Clock.of(Table(cycle)))
        plan = plan_for(120, Schedule.COMPILED)
        of_shapes = shape_changes(shapes(cycle, 0, place()), NONE_KNOWN, plan)
        few_cycles = find_seasons(
            Sample.of_scores(
                np.sin(np.arange(120.0) / 9)[:, None] + normal(120, 1) / 9, NONE_KNOWN
            ),
            1,
        )
        in_float64([season, of_shapes, few_cycles], place(), Schedule.COMPILED)
    calls = {call.kernel: call for own in [*(recorded(n)[1] for n in CALLS), more] for call in own}
    unused = {kernel for kernel in gc.get_objects() if type(kernel) is Kernel} - set(calls)
    assert {kernel.__name__ for kernel in unused} == CPU_ONLY
    for kernel, call in calls.items():
        with jax.enable_x64(call.is_double):
            exported = jax.export.export(kernel.compiled, platforms=["cuda", "tpu"])(*call.args)
        text = exported.mlir_module()
        assert not re.search(r"custom_call @\w*callback|is_host_transfer", text), kernel
        assert "f64>" not in text or kernel.__name__ in DECOMPOSING | OF_A_MONITOR, kernel


def trend(scale, seed):
    t = np.arange(500)
    return partial(
        cpd.pelt, scale * t / 100 + 3 * (t >= 300) + normal(500, seed=seed), model="trend"
    )


def regression(scale, seed):
    X, z = normal(200, 2, seed=seed), normal(200, seed=seed + 1)
    return partial(cpd.pelt, X, X[:, 0] + (z + 3 * (np.arange(200) >= 120)) / scale, model="linear")


def levels(method, scale, seed):
    steps = np.repeat(scale * normal(6, 2, seed=seed), 20, axis=0)
    return partial(
        method, steps + 4 * (np.arange(120) >= 70)[:, None] + normal(120, 2, seed=seed + 1)
    )


def offset_loss(scale, seed):
    x = scale + normal(120, seed=seed) + 3 * (np.arange(120) >= 70)
    return partial(cpd.pelt, x, model=CUSTOM)


def spread(scale, seed):
    x = normal(200, seed=seed) * np.repeat([1, 4, scale + 4, 1], 50) + scale * (
        np.arange(200) >= 100
    )
    return partial(cpd.pelt, x, model="meanvariance")


SCALED = {"trend": trend, "regression": regression, "loss": offset_loss, "spread": spread}
SCALED |= {method.__name__: partial(levels, method) for method in (cpd.esac, cpd.pelt, cpd.binseg)}


@pytest.mark.parametrize("kind", SCALED)
@settings(max_examples=12)
@given(st.floats(0, 6), st.integers(0, 999))
@example(2, 0)
@example(4, 0)
@pytest.mark.slow
@pytest.mark.cases
def test_both_paths_give_the_same_changes_at_any_scale(kind, digits, seed):
    call = SCALED[kind](10**digits, seed)
    assert found(accelerated(call)) == found(call()) != []


@pytest.mark.slow
def test_data_too_wide_for_float32_stays_on_the_accelerator():
    X = WIDE + 1e6 * (np.arange(120) >= 90)[:, None]
    for result in (accelerated(cpd.esac, X), accelerated(cpd.pelt, X[:, :2])):
        assert found(result)[1:] == [90] and "float64" in result.notes[-1]
        assert result.settings["backend"] == "accelerator" and not result.approximations
    for factor in (1e-60, 1e60):
        assert found(accelerated(cpd.esac, WIDE * factor)) == [50]
    with cpd.backend("accelerator", precision="float64"):
        result = cpd.esac(WIDE)
    assert result.scores == pytest.approx(cpd.esac(WIDE).scores, rel=1e-9)
    assert not result.approximations + result.notes


@given(st.integers(1, 63), st.integers(0, 999), st.sampled_from([{}, {"single": True}]))
@pytest.mark.slow
def test_esac_in_lock_step_equals_the_host_search(n, seed, options):
    rng = np.random.default_rng(seed)
    X = rng.normal(0, 3, (n, 4))[np.cumsum(rng.random(n) < 0.2).clip(max=n - 1)]
    X += normal(n, 4, seed=seed + 1)
    X[:, 2], X[:, 3] = 7, rng.poisson(0.4, n)
    with cpd.backend("accelerator", precision="float64"):
        result = cpd.esac(X, threshold="paper", **options)
    expected = cpd.esac(X, threshold="paper", **options)
    chex.assert_trees_all_close(vars(result.details)["noise_scale"], expected.details.noise_scale)
    chex.assert_trees_all_close(result.scores, expected.scores)
    assert found(result) == found(expected)


@pytest.mark.slow
def test_similar_lengths_share_their_compilations():
    accelerated(cpd.esac, WIDE)
    with compilations() as compiled:
        assert all(found(accelerated(cpd.esac, WIDE[:n])) == [50] for n in range(97, 120))
    assert compiled == []


@pytest.mark.parametrize("method", [cpd.esac, cpd.pelt, cpd.binseg])
@pytest.mark.slow
@pytest.mark.cases
def test_a_batch_stays_on_its_device_and_equals_single_calls(method, monkeypatch):
    def design(key):
        return simulate.mean(n=120, p=2, changes=2, size=3, noise=simulate.Noise(df=2.5), key=key).X

    # Five series fill no compiled shape, so the stack is padded.
    stack = jax.vmap(design)(jax.random.split(jax.random.key(0), 5))
    with monkeypatch.context() as patch:
        patch.setattr(Resident, "__array__", lambda *_, **__: pytest.fail("read on the host"))
        results = accelerated(cpd.batch, method, stack)
    for result, X in zip(results, np.asarray(stack), strict=True):
        expected = method(X)
        assert found(result) == found(expected) and result.notes == expected.notes
        stored = pickle.loads(pickle.dumps(result))
        np.testing.assert_allclose(stored.residuals(), expected.residuals(), atol=1e-4)
    assert any(result.notes for result in results)
    with pytest.raises(ValueError, match=r"Xs\[4\] has a missing value \(NaN\) at row 9"):
        accelerated(cpd.batch, method, stack.at[4, 9].set(np.nan))


@pytest.mark.slow
def test_series_of_any_lengths_advance_together():
    Xs = [simulate.mean(n=n, changes=1, size=3, seed=n).X for n in (70, 120, 99, 81)]
    for how in ({}, {"n_changes": 2}, {"model": CUSTOM}):
        results = accelerated(cpd.batch, cpd.pelt, Xs, **how)
        assert list(map(found, results)) == [found(cpd.pelt(X, **how)) for X in Xs]


@pytest.mark.slow
def test_a_small_memory_gives_the_same_answers_in_tiles():
    Xs = [simulate.mean(n=120, p=12, changes=[20 + 9 * k], size=2, seed=k).X for k in range(5)]
    with cpd.memory_budget(1e6), recorded_calls() as calls:
        results = accelerated(cpd.batch, cpd.esac, Xs)
    assert list(map(found, results)) == [[20 + 9 * k] for k in range(5)]
    assert sum(call.kernel.__name__ == "scanned" for call in calls) > len(Xs)


@pytest.mark.slow
def test_a_calibration_on_the_device_holds_its_level():
    calibration = accelerated(cpd.calibrate, 40, 7, false_alarm=0.2, draws=2000)
    results = cpd.batch(cpd.esac, normal(500, 40, 7), threshold=calibration)
    assert 75 <= sum(bool(found(result)) for result in results) <= 125


def test_mxpbf_draws_on_the_device_give_the_hosts_alpha():
    X = simulate.mean(n=200, p=2, changes=0, noise=simulate.Noise(correlation=0.9)).X
    how = {"false_alarm": 0.3, "draws": 6000}
    curves = (r.details.curves for r in (accelerated(cpd.mxpbf, X, **how), cpd.mxpbf(X, **how)))
    ours, theirs = ([curve["alpha"] for curve in one] for one in curves)
    assert ours == pytest.approx(theirs, abs=0.1)
