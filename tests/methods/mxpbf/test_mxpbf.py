import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcpd as cpd
from jaxcpd import simulate, stats
from jaxcpd.methods.mxpbf.voting import Peak, majority, peaks
from tests.support import found, normal, reference_answer, reference_table

PAIRS = simulate.correlated_pairs(n=300, p=10, changes=[100], pairs=1, correlation=0.98).X


@pytest.mark.parametrize("case", reference_answer("mxpbf"), ids=lambda case: case["window"])
def test_curves_equal_hdbcp(case):
    X, w, alpha = reference_table("mxpbf"), case["window"], case["alpha"]
    with jax.enable_x64(True):
        assert_allclose(stats.mean_log_bf(X, w, alpha), case["log_bf_mean"], atol=1e-6)
        both = jax.jit(
            jax.vmap(lambda X: stats.covariance_log_bf(X, w, alpha, case["a0"], case["b0"]))
        )
        assert_allclose(both(np.stack([X, X[:, ::-1]])), [case["log_bf_covariance"]] * 2, atol=1e-6)
    result = cpd.mxpbf(X, windows=w, alpha=alpha)
    assert_allclose(result.details.curves[0]["log_bf"], case["log_bf_mean"], atol=1e-6)
    assert found(result) == [
        p.split for p in peaks(np.array(case["log_bf_mean"]), w, np.log(10), w)
    ]


def test_the_tiled_path_equals_the_statistic_on_centred_columns(monkeypatch):
    monkeypatch.setattr("jaxcpd.methods.mxpbf.curves.TERMS_PER_CALL", 1)
    centred = np.array(
        [row - PAIRS[max(t - 15, 0) : t + 16].mean(axis=0) for t, row in enumerate(PAIRS)]
    )
    with jax.enable_x64(True):
        expected = stats.covariance_log_bf(centred / np.sqrt((centred**2).mean(axis=0)), 30, 4.0)
    result = cpd.mxpbf(PAIRS, change="covariance", windows=30, alpha=4)
    assert_allclose(result.details.curves[0]["log_bf"], expected, atol=1e-6)


def test_votes():
    small, middle, large = (
        [Peak(v, w, 5.0) for v in at]
        for w, at in ((10, [50, 200]), (20, [53, 300]), (40, [58, 330]))
    )
    assert [split for split, _ in majority([small, middle, large])] == [54, 315]


def test_both_kinds_are_labelled_whatever_the_units():
    X = PAIRS.copy()
    X[210:, 7] += 3
    result = cpd.mxpbf(X, change="both", draws=60)
    assert cpd.metrics.hausdorff([100, 210], result) <= 5
    assert result.details.kinds == ("covariance", "mean")
    assert [c.tolist() for c in result.columns] == [[0, 1], [7]]
    assert result == cpd.mxpbf(X, change="both", draws=60) == cpd.Result.from_json(result.to_json())
    assert found(cpd.mxpbf(X * np.logspace(-6, 6, 10) + 1e3, change="both", draws=60)) == found(
        result
    )
    assert len(result.plot().axes) == 5 and result.confidence_intervals().shape == (2, 2)


@pytest.mark.parametrize("change", ["mean", "covariance"])
def test_level_with_correlated_columns(change):
    Xs = [
        simulate.mean(n=60, p=10, changes=0, noise=simulate.Noise(correlation=0.7), seed=s).X
        for s in range(60)
    ]
    alarms = [
        found(cpd.mxpbf(X, change=change, windows=12, false_alarm=0.25, draws=39, seed=s + 1))
        for s, X in enumerate(Xs)
    ]
    assert 6 <= sum(map(bool, alarms)) <= 24


def test_degenerate_columns_and_huge_jumps():
    X = normal(300, 11)
    X[:, 1], X[:, 2] = X[:, 0], 7
    assert found(cpd.mxpbf(X, change="both", draws=60)) == []
    X[140:] += 1e6 * (np.arange(11) != 2)
    assert found(cpd.mxpbf(X, change="both", draws=60)) == [140]
    result = cpd.mxpbf(np.repeat([0, 1], [130, 170]), change="both", draws=60)
    assert found(result) == [130] and all(
        np.isfinite(c["log_bf"]).all() for c in result.details.curves
    )
    assert all(
        found(cpd.mxpbf(np.ones((n, 2)) * np.arange(n)[:, None] % 2)) == [] for n in (1, 2, 7)
    )


def test_one_column_is_tested_for_its_variance():
    X, _, true = simulate.variance(n=300, changes=1, ratio=5)
    assert cpd.metrics.hausdorff(true, cpd.mxpbf(X, change="covariance", draws=60)) <= 8


def test_a_window_too_large_names_the_largest():
    with pytest.raises(ValueError, match="largest that fits twice in 41 rows is 20"):
        cpd.mxpbf(normal(41), windows=[5, 21])


def test_many_columns():
    X, _, true = simulate.mean(p=200, changes=3, columns=5)
    assert cpd.metrics.f1(true, cpd.mxpbf(X, draws=20), 10) == 1


@pytest.mark.parametrize(("precision", "size"), [("float64", 3), ("auto", 30)])
def test_the_accelerator_path_in_float64(precision, size):
    X = cpd.simulate.mean(n=120, p=2, changes=1, size=size).X
    with cpd.backend("accelerator", precision=precision):
        result = cpd.mxpbf(X, windows=20, alpha=3)
    assert result.change_points.tolist() == cpd.mxpbf(X, windows=20, alpha=3).change_points.tolist()
