"""Each term of `detect`'s model, and what the Result says of it."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from benchmarks.detect_cases import ar1, is_right, step
from tests.support import ROOT, found, normal

CASES = ROOT / "tests" / "files" / "cases"
T = np.arange(1000)


def test_a_held_reading_is_one_reading():
    result = cpd.detect((normal(600) + 3 * step(600, 400)).repeat(5))
    assert found(result) == [2000] and "held (2,400 repeats)" in result.notes[0]


def test_rounding_errors_are_no_change():
    assert (
        found(cpd.detect([np.full(k, 0.1).cumsum()[-1] / k for k in [3] * 99 + [700] * 99])) == []
    )


def test_gaps_do_not_shift_a_season():
    x = 6 * np.sin(T[:240] * np.pi / 6) + normal(240) + 4 * step(240, 150)
    months = pd.Series(x, pd.date_range("2000", periods=240, freq="MS"))
    result = cpd.detect(months[(normal(240, seed=1) < 0.6) | (T[:240] == 150)])
    assert list(result.times) == [months.index[150]] and result.settings["periods"] == (12,)


def test_irregular_dates_have_their_week_and_trading_days_their_five_rows():
    days = np.random.default_rng(0).geometric(0.4, 400).cumsum()
    dates = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    result = cpd.detect(pd.Series(5 * np.sin(days * 2 * np.pi / 7) + normal(400), dates))
    assert found(result) == [] and result.settings["periods"] == (7,)
    dates = pd.bdate_range("2020", periods=403).delete([40, 41, 200])
    result = cpd.detect(pd.Series(4 * (dates.day_of_week == 0) + normal(400), dates))
    assert result.settings["periods"] == (5,) and result.residuals().std() < 1.1


def test_a_named_period_needs_only_a_cycle_and_a_half():
    x = 8 * np.sin(T[:150] * np.pi / 50) + normal(150)
    assert found(cpd.detect(x, period=100)) == []
    assert found(cpd.detect(x + 6 * step(150, 90), period=100)) == [90]


@pytest.mark.parametrize("period", [10.37, 700, 2500])
def test_a_cycle_is_found_in_noise_as_large(period):
    rows = np.arange(round(7 * max(period, 100)))
    result = cpd.detect(normal(len(rows)) + np.sin(2 * np.pi * rows / period))
    assert found(result) == [] and result.settings["periods"] == pytest.approx([period], rel=0.01)


def test_flat_stretches_of_one_length_are_no_season():
    rows = np.arange(14 * 350)
    result = cpd.detect(normal(len(rows)) + 3 * (rows // 350 % 2))
    assert is_right(result.change_points, rows[350::350], 3) and not result.settings["periods"]


def test_effects_that_multiply_are_reported_in_the_datas_units():
    level = 100 * np.exp(T[:144] / 80 + 0.4 * step(144, 90))
    x = level * np.exp(0.3 * np.sin(T[:144] * np.pi / 6) + 0.03 * normal(144))
    result = cpd.detect(x)
    assert found(result) == [90] and any("logarithms" in note for note in result.notes)
    np.testing.assert_allclose(result.details.after / result.details.before, 1.5, rtol=0.07)
    np.testing.assert_allclose(result.fitted(), x, rtol=0.15)


@pytest.mark.parametrize(
    "shape", [lambda u: np.clip(u, 0, 1), lambda u: (1 + np.tanh(4 * u - 2)) / 2]
)
def test_a_step_that_takes_some_rows_is_one_change(shape):
    result = cpd.detect(30 * shape((T - 400) / 40) + ar1(np.random.default_rng(0), 1000, 0.5))
    assert is_right(result.change_points, [420], 3) and result.details.terms == ("ramp",)
    assert result.params[1]["mean"] == pytest.approx(30, abs=0.3) and " over " in str(result)


def test_shared_noise_hides_no_step_and_only_its_column_is_named():
    X = 2 * ar1(np.random.default_rng(0), (480, 1), 0.3) + 0.3 * normal(480, 6)
    X[300:, 2] += 1
    result = cpd.detect(X)
    assert is_right(result.change_points, [300], 3) and result.columns[0].tolist() == [2]
    result = cpd.detect(X + 9 * step(480, 100)[:, None])
    assert result.change_points[0] == 100 and result.columns[0].tolist() == list(range(6))


def test_the_order_of_the_columns_does_not_matter():
    X = normal(100, 150)
    X[:, 140] += 4 * np.sin(T[:100] * 2 * np.pi / 7)
    X[60:, 3] += 6
    order = np.random.default_rng(0).permutation(150)
    one, other = cpd.detect(X), cpd.detect(X[:, order])
    assert found(one) == found(other) == [60] and other.settings["periods"] == (7,)
    assert order[other.columns[0]].tolist() == [3] and np.log(one.p_values) == pytest.approx(
        np.log(other.p_values), 1e-3
    )


def test_weights_go_through_the_same_fit_and_may_be_zero():
    weights = np.random.default_rng(0).uniform(0.3, 1, 600)
    x = normal(600) / np.sqrt(weights) + 4 * step(600, 250)
    x[[100, 400, 500]], weights[[100, 400]] = -99, 0
    result = cpd.detect(x, weights=weights)
    assert found(result) == [250] and result.p_values < 1e-3 and result.outliers.tolist() == [500]
    assert result.params[0]["mean"] == pytest.approx(np.average(x[:250], weights=weights[:250]))
    sloped = cpd.detect(x + 0.05 * T[:600], weights=weights)
    assert abs(sloped.confidence_intervals() - 250).max() <= 2


def test_a_regression_has_p_values_outliers_and_a_level():
    X = normal(400, 2)
    y = X @ [1, -1] + 3 * X[:, 1] * step(400, 170) + normal(400, seed=1)
    y[[30, 300]] = 80
    result = cpd.detect(X, y, model="linear", false_alarm=0.05, weights=1.0 * (T[:400] != 30))
    assert is_right(result.change_points, [170], 3) and result.p_values < 1e-3
    assert result.outliers.tolist() == [300] and result.columns[0].tolist() == [1]
    np.testing.assert_allclose(result.params[1]["coefficients"], [1, 2], atol=0.2)
    assert cpd.Result.from_json(result.to_json()) == result


def test_cuts_say_that_they_are_not_tested_and_can_be_left_out():
    frame = cpd.read(CASES / "growth_walk.csv")
    result = cpd.detect(frame)
    assert found(result) and np.isnan(result.p_values).all() and "[not tested]" in str(result)
    untested = cpd.detect(frame, tested_only=True)
    assert (
        found(untested) == [] and "wanders" in str(untested) and "would have" not in str(untested)
    )


def test_a_burst_rises_and_falls_and_stairs_belong_to_their_column():
    burst = cpd.detect(cpd.read(CASES / "burst.csv"))
    assert (
        str(burst.times[0].date()) == "2020-03-15"
        and burst.params[1]["mean"] > 5 * burst.params[-1]["mean"]
    )
    stairs = cpd.detect(cpd.read(CASES / "stair_beside_noise.csv"))
    assert (
        found(stairs) == [30, 60, 90]
        and stairs.to_frame()["columns"].tolist() == [["firmware"]] * 3
    )


def test_a_drop_on_a_slope_is_told_as_a_drop():
    result = cpd.detect(100 + 0.1 * T[:300] - 10 * step(300, 200) + normal(300))
    assert "row 200  the series fell from 119.8 to 110.0" in str(result) and "slope" not in str(
        result
    )


def test_a_long_series_keeps_its_short_segments_and_its_drift_is_no_change():
    n = 30_000
    x = normal(n) + 4 * (step(n, 17_777) - step(n, 17_850))
    result = cpd.detect(x + 0.02 * normal(n, seed=1).cumsum())
    assert (
        is_right(result.change_points, [17_777, 17_850], 1) and "blocks" in result.approximations[0]
    )
    assert np.diff(cpd.detect(x, n_changes=3, min_size=3000).segments).min() >= 3000


def test_more_changes_than_one_fit_holds():
    lengths = np.random.default_rng(0).integers(25, 60, 90)
    result = cpd.detect(np.repeat(np.arange(90) % 2 * 6, lengths) + normal(lengths.sum()))
    assert is_right(result.change_points, lengths.cumsum()[:-1], 1)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(unit):
    assert found(cpd.detect(unit * (normal(200) + 6 * step(200, 100)))) == [100]


def test_a_count_is_met_where_nothing_varies():
    assert cpd.detect(np.ones(50), n_changes=1).p_values.tolist() == [1]


@pytest.mark.slow
def test_the_memory_budget_is_obeyed_or_the_work_refused():
    X = normal(200_000, 5)
    with cpd.memory_budget(X.nbytes), pytest.raises(MemoryError, match="200,000 x 5"):
        cpd.detect(X)
    cpd.detect(X)
    with cpd.memory_budget(16 * X.nbytes):
        tracemalloc.start()
        cpd.detect(X)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 16 * X.nbytes


@pytest.mark.slow
def test_padded_rows_and_columns_alter_nothing():
    X = normal(100, 5)
    X[50:, :2] += 3
    X[:, 1] += 3 * np.sin(T[:100])
    plain = cpd.detect(X)
    with cpd.backend("accelerator"):
        compiled = cpd.detect(X)
    assert found(compiled) == found(plain) == [50]
    np.testing.assert_allclose(compiled.scores, plain.scores, rtol=1e-6)
    np.testing.assert_allclose(np.log(compiled.p_values), np.log(plain.p_values), rtol=1e-3)


@pytest.mark.slow
def test_a_long_seasonal_series_in_compiled_blocks():
    rows = np.arange(9000)
    x = normal(9000) + 3 * np.sin(2 * np.pi * rows / 24) + 4 * (rows >= 5000)
    with cpd.backend("accelerator"):
        result = cpd.detect(x, period=24)
    assert found(result) == [5000] and result.residuals().std() == pytest.approx(1, abs=0.05)
