"""`detect` with a loss of many parameters, as a user calls it."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcpd as cpd
from benchmarks.detect_cases import is_right
from benchmarks.loss_cases import Noise, linear, linear_init, squared_loss, states
from jaxcpd.models import Custom
from jaxcpd.runtime.kernels import recorded_calls
from tests.support import found, normal

N, P = 1000, 30
MODEL = Custom(squared_loss, linear_init(P))


def drawn(changes, seed=0, **noise):
    """Coefficient 7 moves by 1 at each change, and then back."""
    return linear(np.random.default_rng(seed), states(N, changes), Noise(**noise), P)[:2]


def is_near(result, changes):
    return is_right(result.change_points, changes, 30)


def least_squares(X, y):
    return np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), y)[0]


@pytest.mark.parametrize("changes", [[600], [400, 600], [250, 500, 750]], ids=str)
def test_changes_and_their_returns_are_found_and_named(changes):
    result = cpd.detect(*drawn(changes), model=MODEL)
    assert is_near(result, changes) and (result.p_values < 1e-3).all()
    first = result.column_table().groupby("change_point").first()
    assert set(first["column"]) == {"w[7]"}
    moves = (first["after"] - first["before"]).tolist()
    assert moves == pytest.approx([1, -1, 1][: len(changes)], abs=0.35)
    assert "w[7]" in str(result)
    stored = cpd.Result.from_json(result.to_json())
    assert stored.column_table().equals(result.column_table())
    assert str(stored).splitlines()[1:] == str(result).splitlines()[1:]


@pytest.mark.parametrize("noise", [{}, {"autocorrelation": 0.6}, {"degrees": 3}], ids=str)
def test_noise_raises_few_alarms(noise):
    results = [cpd.detect(*drawn([], seed, **noise), model=MODEL) for seed in range(40)]
    assert sum(bool(found(result)) for result in results) <= 2


def test_with_no_change_the_fit_is_that_of_least_squares():
    X, y = drawn([])
    result = cpd.detect(X, y, model=MODEL, n_changes=0)
    theta = result.params[0]["theta"]
    np.testing.assert_allclose([theta["c"], *theta["w"]], least_squares(X, y), atol=0.01)
    np.testing.assert_allclose(result.residuals(), squared_loss(theta, X, y), atol=1e-3)
    assert result.details.converged and result.column_table().empty
    assert found(cpd.Result.from_json(result.to_json())) == []


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(-2, 2), st.floats(-2, 2))
def test_the_answer_does_not_depend_on_the_units_or_the_order(seed, of_x, of_y):
    X, y = drawn([600], seed)
    expected = found(cpd.detect(X, y, model=MODEL))
    units = 10 ** (of_x * np.linspace(-1, 1, P))
    result = cpd.detect((X * units)[:, ::-1], y * 10**of_y, model=MODEL)
    assert is_right(result.change_points, expected, 10)
    assert result.column_table()["column"][0] == f"w[{P - 1 - 7}]"


def test_a_small_memory_gives_the_same_answer_by_tiles():
    X, y = drawn([600])
    with cpd.memory_budget(1.2e6), recorded_calls() as calls:
        result = cpd.detect(X, y, model=MODEL)
    tiles = [call.args[-1] for call in calls if call.kernel.__name__ == "row_gradients"]
    assert max(tile.shape[0] for tile in tiles) < N
    assert found(result) == found(cpd.detect(X, y, model=MODEL))


def test_windows_in_chunks_give_the_same_scores(monkeypatch):
    X, y = drawn([600])
    expected = cpd.detect(X, y, model=MODEL)
    monkeypatch.setattr("jaxcpd.gradients.scanner.tile_size", lambda placement: 1)
    np.testing.assert_allclose(cpd.detect(X, y, model=MODEL).scores, expected.scores, rtol=1e-4)


def test_a_trained_model_is_tested_as_it_is():
    X, y = drawn([600])
    level, *slopes = least_squares(X[:300], y[:300])
    trained = {"w": np.array(slopes), "c": level}
    result = cpd.detect(X, y, model=Custom(squared_loss, trained, fit=False))
    assert is_near(result, [600]) and result.column_table()["column"][0] == "w[7]"
    assert result.details.converged is None and result.details.steps == 0
    np.testing.assert_array_equal(result.params[1]["theta"]["w"], slopes)


@pytest.mark.parametrize(
    "optimizer", [optax.adam(0.1), pytest.param(optax.lbfgs(), marks=pytest.mark.slow)]
)
def test_an_optax_optimiser_reaches_the_same_fit(optimizer):
    X, y = drawn([])
    model = Custom(squared_loss, linear_init(P), optimizer=optimizer)
    result = cpd.detect(X, y, model=model, n_changes=0)
    np.testing.assert_allclose(result.params[0]["theta"]["w"], least_squares(X, y)[1:], atol=0.05)
    assert result.settings["solver"] == "optax"


def test_a_fit_that_did_not_converge_says_so():
    result = cpd.detect(*drawn([]), model=Custom(squared_loss, linear_init(P), steps=2))
    assert result.details.converged is False
    assert any("did not converge" in line for line in result.approximations)


def test_bounds_hold():
    result = cpd.detect(*drawn([600]), model=Custom(squared_loss, linear_init(P), lower=-0.5))
    assert result.details.thetas.min() == pytest.approx(-0.5)


def test_a_row_may_be_an_image_or_a_dict():
    def of_image(theta, x, y):
        return (y - (x * theta["layers"][0]).sum()) ** 2 / 2

    def of_dict(theta, x):
        return of_image(theta, x["image"] * x["signs"][x["index"]], x["target"])

    X, y = drawn([600])
    images, init = X.reshape(N, 5, 6), {"layers": [np.zeros((5, 6))]}
    index = np.arange(N) % 2
    rows = {"image": images, "target": y, "index": index, "signs": 2 * np.eye(2)[index] - 1}
    one = cpd.detect(images, y, model=Custom(of_image, init))
    other = cpd.detect(rows, model=Custom(of_dict, init))
    assert is_near(one, [600]) and found(other) == found(one)
    assert other.column_table()["column"][0] == "layers[0][1, 1]"


def test_the_options_of_detect_hold():
    X, y = drawn([250, 500, 750])
    assert len(found(cpd.detect(X, y, model=MODEL, n_changes=5))) == 5
    assert len(found(cpd.detect(X, y, model=MODEL, n_changes=1))) == 1
    assert np.diff([0, *found(cpd.detect(X, y, model=MODEL, min_size=300)), N]).min() >= 300
    assert found(cpd.detect(X, y, model=MODEL, false_alarm=1e-300)) == []
    X[100:110, 3] = np.nan
    assert is_near(cpd.detect(X, y, model=MODEL, missing="drop"), [250, 500, 750])


def test_a_batch_equals_single_calls():
    Xs, ys = zip(drawn([600]), drawn([], 1), drawn([300], 2), strict=True)
    expected = [found(cpd.detect(X, y, model=MODEL)) for X, y in zip(Xs, ys, strict=True)]
    assert list(map(found, cpd.batch(cpd.detect, Xs, ys, model=MODEL))) == expected


def test_a_series_too_short_to_split_says_so():
    X, y = drawn([])
    result = cpd.detect(X[:12], y[:12], model=MODEL)
    assert found(result) == [] and "too short" in result.notes[-1]


def test_data_with_no_noise_has_no_change():
    X = normal(N, P)
    assert found(cpd.detect(X, X.sum(axis=1), model=MODEL)) == []
    assert found(cpd.detect(0 * X, np.ones(N), model=MODEL)) == []


def log_loss(theta, x):
    return ((jnp.log(x) - theta) ** 2).sum() / 2


@pytest.mark.parametrize(("method", "p"), [(cpd.pelt, 1), (cpd.detect, 1), (cpd.detect, P)])
def test_a_bad_row_is_named_and_init_is_not_blamed(method, p):
    X = np.exp(normal(200, p))
    X[77, 0] = -1
    with pytest.raises(ValueError, match="row 77") as caught:
        method(X, model=Custom(log_loss, np.zeros(p)))
    assert "at init" not in str(caught.value)


def test_a_model_may_be_built_inside_jit():
    def loss(theta, x):
        return ((x - theta) ** 2).sum() / 2

    @jax.jit
    def changes(x):
        return cpd.traced.pelt(x, model=Custom(loss, jnp.zeros(1)), max_changes=2).points

    assert changes(normal(60, 1) + 5 * (np.arange(60) >= 25)[:, None])[0] == 25


def test_pelt_advises_detect_where_it_would_stall():
    model = Custom(squared_loss, linear_init(100))
    with warnings.catch_warnings(), pytest.raises(cpd.AssumptionWarning, match=r"jaxcpd\.detect"):
        warnings.simplefilter("error")  # so the slow search is not begun
        cpd.pelt(normal(400, 100), normal(400, seed=1), model=model)
