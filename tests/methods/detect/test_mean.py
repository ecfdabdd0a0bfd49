import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from benchmarks.detect_cases import CHANGING, blip, is_right, step
from tests.support import found, normal


@pytest.mark.parametrize("name", CHANGING)
def test_the_right_changes(name):
    draw, true, margin, options = CHANGING[name]
    results = [cpd.detect(draw(np.random.default_rng(seed)), **options) for seed in range(100, 116)]
    assert sum(is_right(result.change_points, true, margin) for result in results) >= 12


def test_a_bend_has_slopes_in_time():
    days = np.random.default_rng(0).geometric(0.3, 300).cumsum()
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    x = pd.Series(0.1 * days + 0.4 * np.maximum(days - days[150], 0) + normal(300), dates)
    result = cpd.detect(x)
    assert is_right(result.change_points, [150], 4) and result.settings["slope_per"] == "day"
    assert result.details.terms == ("bend",)
    hinge = np.maximum(days - days[result.change_points[0] - 1], 0)
    design = np.column_stack([np.ones(300), days, hinge])
    lines = design @ np.linalg.lstsq(design, x)[0]
    for params, (start, end) in zip(result.params, result.segments, strict=True):
        np.testing.assert_allclose(
            params["slope"], np.polyfit(days[start:end], lines[start:end], 1)[0]
        )
        np.testing.assert_allclose(params["mean"], lines[start:end].mean())


def test_two_seasons_are_found_or_given_or_left():
    t = np.arange(1344)
    x = 9 * np.sin(t * np.pi / 12) + 6 * np.sin(t * np.pi / 84) + normal(1344) + 3 * (t >= 700)
    for result in cpd.detect(x), cpd.detect(x, period=[168, 24]):
        assert list(result.settings["periods"]) == [24, 168] and is_right(
            result.change_points, [700], 2
        )
        assert 0.85 < result.residuals().std() < 1.05
    assert not cpd.detect(x, period=None).settings["periods"]
    with pytest.raises(ValueError, match="does not fit one and a half times"):
        cpd.detect(x, period=1000)


def test_outliers_are_listed_among_all_rows_and_stored():
    x = normal(300) + 6 * step(300, 100)
    x[[40, 200, 201]], x[5] = 90, np.nan
    result = cpd.detect(x, missing="drop")
    assert found(result) == [100] and result.outliers.tolist() == [40, 200, 201]
    assert cpd.Result.from_json(result.to_json()) == result


def test_a_run_of_outliers_leaves_no_step_behind():
    result = cpd.detect(blip(np.random.default_rng(9)))
    assert found(result) == [] and result.outliers.tolist() == list(range(500, 506))


def test_false_alarm_decides_and_the_seed_repeats():
    x = normal(300, seed=3) + 0.5 * step(300, 150)
    result = cpd.detect(x, false_alarm=0.2, seed=4)
    (chance,) = result.p_values
    assert 0 < chance < 0.2 and result == cpd.detect(x, false_alarm=0.2, seed=4)
    assert found(cpd.detect(x, false_alarm=chance / 100, seed=4)) == []


def test_notes_name_a_changing_spread_and_the_step_that_would_show():
    notes = " ".join(cpd.detect(normal(300) * (1 + 3 * step(300, 200))).notes)
    assert "spread changes near row 20" in notes and "meanvariance" in notes
    (note,) = cpd.detect(5 * normal(300)).notes
    size = float(note.split()[4])
    seen = [found(cpd.detect(5 * normal(300, seed=s) + size * step(300, 150))) for s in range(20)]
    assert sum(map(bool, seen)) >= 15 and size < 5


def test_a_random_walk_has_no_p_values():
    result = cpd.detect(normal(2000, seed=2).cumsum())
    assert found(result) and np.isnan(result.p_values).all()


def test_a_wide_table_has_changes_in_one_in_all_and_in_some_columns():
    X = normal(120, 600)
    X[30:, 7] += 8
    X[60:] += 0.5
    X[90:, 100:110] += 1.3
    assert is_right(cpd.detect(X).change_points, [30, 60, 90], 2)


@pytest.mark.slow
def test_batch_and_the_accelerator_agree_with_single_calls():
    Xs = [normal(300, 2, seed=seed) + 3 * step(300, 90 + seed)[:, None] for seed in range(3)]
    single = [cpd.detect(X) for X in Xs]
    assert cpd.batch(cpd.detect, Xs) == single
    with cpd.backend("accelerator"):
        assert list(map(found, cpd.batch(cpd.detect, Xs))) == list(map(found, single))
