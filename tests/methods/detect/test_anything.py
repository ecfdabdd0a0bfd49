import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from benchmarks.any_cases import CHANGING, SEASONAL, STEADY, end_to_end, weather
from benchmarks.anything import anything
from benchmarks.detect_cases import ar1, is_right, step
from tests.support import compilations, found, normal


@pytest.mark.slow
def test_steady_series_raise_few_alarms():
    series = [
        draw(np.random.default_rng(seed), 400) for draw in STEADY.values() for seed in range(12)
    ]
    assert np.mean([bool(found(anything(X))) for X in series]) <= 0.04


@pytest.mark.parametrize("name", SEASONAL)
@pytest.mark.slow
def test_changes_of_a_season_and_beside_one(name):
    draw, row, margin, kind, options = SEASONAL[name]
    results = [anything(draw(np.random.default_rng(seed)), **options) for seed in range(4)]
    right = [
        is_right(r.change_points, [row], margin) and r.details.kinds == (kind,) for r in results
    ]
    assert sum(right) >= 3


def test_the_default_model_notes_a_season_that_changes():
    draw, *_ = SEASONAL["Its amplitude goes from 10 to 4"]
    assert "The season changes near row 14" in cpd.detect(draw(np.random.default_rng(0))).summary()


def test_a_trend_among_independent_columns_is_no_staircase():
    assert found(anything(normal(400, 5) + np.outer(np.arange(400) / 400, [5, -3, 0, 1, 0]))) == []


def test_outliers_do_not_move_a_change_of_spread():
    def is_placed(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=600) * (1 + 3 * step(600, 250))
        x[rng.integers(600, size=3)] = rng.uniform(30, 300, 3)
        return is_right(anything(x).change_points, [250], 10)

    assert sum(map(is_placed, range(20))) >= 18


@pytest.mark.parametrize("drifting", [1, 5])
def test_slow_noise_under_white_is_no_run_of_steps(drifting):
    def has_alarm(seed):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(600, 5))
        X[:, :drifting] += 0.6 * ar1(rng, (600, drifting), 0.95)
        return bool(np.isfinite(anything(X).p_values).any())

    assert sum(map(has_alarm, range(8))) <= 1


@pytest.mark.parametrize("name", CHANGING)
def test_the_right_place_and_kind(name):
    draw, kind = CHANGING[name]
    results = [anything(draw(np.random.default_rng(seed), 600)) for seed in range(3)]
    right = [is_right(r.change_points, [300], 20) and r.details.kinds == (kind,) for r in results]
    assert sum(right) >= 2


def test_each_change_has_its_kind_and_columns_everywhere():
    X = pd.DataFrame(normal(600, 3), columns=["a", "b", "c"])
    X.loc[200:, "a"] += 3
    X.loc[400:, "c"] *= 4
    result = anything(X)
    assert is_right(result.change_points, [200, 400], 5)
    table = result.to_frame()
    assert table.kind.tolist() == ["level", "spread"] and table["columns"].tolist() == [
        ["a"],
        ["c"],
    ]
    assert "spread" in result.summary() and cpd.Result.from_json(result.to_json()) == result
    assert [text.get_text() for text in result.plot().axes[0].texts] == ["level", "spread"]
    low, high = result.confidence_intervals(0.99).T
    assert (low <= [200, 400]).all() and (high >= [200, 400]).all() and (high - low < 60).all()
    assert cpd.batch(cpd.detect, [X], model="any") == [result]
    assert found(anything(X * 1e-9 + 1e-3)) == found(result)
    assert len(found(anything(X, n_changes=3))) == 3


@pytest.mark.slow
def test_the_accelerators_path_finds_a_spread():
    with cpd.backend("accelerator"):
        assert is_right(anything(normal(200) * (1 + 5 * step(200, 100))).change_points, [100], 10)


def test_many_short_classes_of_wide_rows():
    rng = np.random.default_rng(0)
    X, true = end_to_end(rng, [rng.normal(size=60) + rng.normal(size=(15, 60)) for _ in range(12)])
    assert cpd.metrics.adjusted_rand(true, anything(X), len(X)) > 0.95


def test_labels_are_categories_and_other_models_say_so():
    rng = np.random.default_rng(0)
    labels = np.append(weather(rng, 300, [0.8, 0.1, 0.1]), weather(rng, 300, [0.1, 0.1, 0.8]))
    X = pd.DataFrame({"x": normal(600), "sky": labels})
    for result in anything(X), cpd.binseg(X, model="distribution"):
        assert is_right(result.change_points, [300], 10)
    result = anything(X)
    share = (labels[: result.change_points[0]] == "sun").mean()
    assert result.params[0]["shares"][1]["sun"] == share and result.columns[0].tolist() == [1]
    assert cpd.Result.from_json(result.to_json()) == result and result.plot().axes
    X.loc[5, "sky"] = None
    assert is_right(anything(X, missing="interpolate").change_points, [300], 10)
    with pytest.raises(ValueError, match='model="any"'):
        cpd.detect(X)
    with pytest.raises(ValueError, match="too many for categories"):
        anything(pd.Series([f"row {k}" for k in range(200)]))


@pytest.mark.parametrize(
    ("model", "case"),
    [("shape", "A period from 20 to 30"), ("distribution", "One mode becomes two")],
)
def test_the_parts_work_alone(model, case):
    x = CHANGING[case][0](np.random.default_rng(1), 1000)
    for method in cpd.detect, cpd.binseg:
        assert is_right(method(x, model=model).change_points, [500], 30)


@pytest.mark.parametrize("x", [[1.0], [1, 2, 3], np.zeros(600), 0.1 * np.arange(1000) + 3])
def test_series_without_noise_or_room_have_no_change(x):
    assert found(anything(x)) == [] == found(cpd.detect(x))


def test_a_step_without_noise():
    assert found(anything(0.3 + 1.1 * step(600, 200))) == [200]


@pytest.mark.parametrize("model", ["any", "kernel"])
def test_series_of_like_length_share_compiled_code(model):
    series = [normal(n, seed=n) * (1 + 2 * step(n, 300)) for n in (600, 620, 640)]
    cpd.detect(series[0], model=model)
    with compilations() as seen:
        assert all(found(cpd.detect(x, model=model)) for x in series[1:])
    assert seen == []
