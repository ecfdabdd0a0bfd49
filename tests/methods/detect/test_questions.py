"""`known=`, `min_change=` and lines that meet."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxcpd as cpd
from benchmarks import known
from benchmarks.detect_cases import is_right, step
from jaxcpd.models import AR, Trend
from tests.support import found, normal

T = np.arange(600)
SALES = pd.Series(
    100 + normal(600) + 1.5 * step(600, 200) + 8 * step(600, 400),
    pd.date_range("2024-01-01", periods=600),
    name="sales",
)


def legend(result):
    return [text.get_text() for text in result.plot().axes[0].get_legend().get_texts()]


def test_a_known_change_in_gaussian_noise_gets_the_two_sample_test():
    x = normal(1000) + 0.3 * step(1000, 400)
    result = cpd.detect(x, known=400)
    fit = sm.OLS(x, sm.add_constant(step(1000, 400) * 1.0)).fit()
    assert found(result) == [400] and result.details.given == (True,)
    assert result.details.sizes[0] == pytest.approx([fit.params[1], *fit.conf_int()[1]], abs=0.02)
    assert np.log(result.p_values[0]) == pytest.approx(np.log(fit.pvalues[1]), rel=0.2)


def test_a_known_change_is_seldom_rejected_where_there_is_none():
    p_values, _ = known.tested("AR(1) at 0.7", 0, runs=30, n=300)
    assert (p_values < 0.05).sum() <= 5 and (p_values < 0.5).sum() >= 8


@pytest.mark.parametrize("model", ["mean", "trend", "any"])
def test_a_known_change_is_reported_whatever_its_p_value(model):
    result = cpd.detect(SALES, model=model, known="2024-04-10")
    assert found(result)[0] == 100 and is_right(result.change_points[1:], [200, 400], 5)
    assert result.p_values[0] > 0.05 and result.to_frame().given.tolist() == [True, False, False]
    assert "95% interval" in result.summary() and "given" in legend(result)
    assert result.confidence_intervals()[0].tolist() == [100, 100]
    assert cpd.Result.from_json(result.to_json()) == result
    assert json.loads(result.to_json())["settings"]["known"] == [100]


def test_known_changes_count_among_n_changes():
    assert found(cpd.detect(SALES, known=[100], n_changes=1)) == [100]
    assert found(cpd.detect(SALES, known=[100], n_changes=2)) == [100, 400]
    with pytest.raises(ValueError, match="counts the known changes"):
        cpd.detect(SALES, known=[100, 200], n_changes=1)


def test_a_known_row_beside_the_true_one_does_not_hide_it():
    assert found(cpd.detect(SALES, known=398))[1:] == [398, 400]


def test_known_rows_count_gaps_and_numeric_labels_are_times():
    gappy = SALES.mask(np.isin(T, [5, 50]))
    assert found(cpd.detect(gappy, known=100, missing="drop"))[0] == 100
    assert found(cpd.detect(pd.Series(normal(80), np.arange(1900, 1980)), known=1950)) == [50]


def test_a_known_change_in_one_of_many_columns_or_of_another_kind():
    X = normal(200, 300)
    X[100:, 5] += 1
    result = cpd.detect(X, model="any", known=100)
    assert result.p_values < 1e-4 and result.details.size_columns.tolist() == [5]
    result = cpd.detect(normal(600) * (1 + step(600, 300)), model="any", known=300)
    assert result.p_values < 1e-4 and result.details.kinds == ("spread",)


@pytest.mark.parametrize("model", ["mean", "any"])
@pytest.mark.parametrize("least", [3, "5%", [3], {"sales": 3}])
def test_small_changes_are_left_out_and_their_segments_joined(model, least):
    result = cpd.detect(SALES, model=model, min_change=least)
    assert found(result) == [400] and is_right(result.details.left_out, [200], 5)
    assert result.params[0]["mean"] == pytest.approx(SALES.iloc[:400].mean())
    assert "Left out 1 change" in result.summary() and "under min_change" in legend(result)
    assert cpd.Result.from_json(result.to_json()) == result


def test_min_change_is_by_column_and_spares_other_kinds():
    X = normal(600, 2) + 2 * np.column_stack([step(600, 200), step(600, 400)])
    assert is_right(cpd.detect(X, min_change=[5, 1]).change_points, [400], 3)
    louder = cpd.detect(normal(600) * (1 + 2 * step(600, 300)), model="any", min_change=100)
    assert louder.details.kinds == ("spread",)


@pytest.mark.parametrize("model", ["mean", "trend", Trend(continuous=True)])
def test_lines_meet_as_in_a_least_squares_spline(model):
    x = normal(600) + 0.1 * (T - 200).clip(0) - 0.2 * (T - 400).clip(0)
    result = cpd.detect(x, model=model)
    assert is_right(result.change_points, [200, 400], 6)
    terms = np.column_stack([T**0, T, *((T - row + 1).clip(0) for row in found(result))])
    spline = terms @ np.linalg.lstsq(terms, x)[0]
    np.testing.assert_allclose(result.fitted().ravel(), spline, atol=1e-6)


@pytest.mark.parametrize("model", ["trend", Trend(continuous=True)])
def test_every_bend_of_a_zigzag_is_found(model):
    knots = [70, 140, 200, 270, 340, 400, 470, 540]
    x = normal(600) + sum((-1) ** k * 0.3 * (T - knot).clip(0) for k, knot in enumerate(knots))
    assert is_right(cpd.detect(x, model=model).change_points, knots, 6)


def test_lines_that_must_meet_never_jump():
    result = cpd.detect(normal(600) + 8 * step(600, 300), model=Trend(continuous=True))
    assert set(result.details.terms) == {"bend"}
    assert abs(np.diff(result.fitted().ravel())).max() < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": 0}, "rows on both sides"),
        ({"known": "soon"}, "no time like"),
        ({"known": 1.5}, "no whole row"),
        ({"known": 3, "min_size": 10}, "Lower min_size"),
        ({"known": 9, "model": "variance"}, "known goes with"),
        ({"min_change": "big"}, "a share such as"),
        ({"min_change": -1}, "min_change"),
        ({"min_change": [1, 2]}, "one for each column"),
        ({"min_change": {"cost": 1}}, "no column"),
        ({"min_change": 1, "n_changes": 1}, "not both"),
        ({"min_change": 1, "model": "variance"}, "changes of level"),
        ({"model": "any", "noise": "mad"}, "Leave noise out"),
        ({"model": "any", "weights": np.ones(600)}, "takes no weights"),
        ({"model": Trend(continuous=True), "noise": "mad"}, "Lines that meet"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cpd.detect(SALES, **options)


def test_noise_and_min_size_are_obeyed():
    assert found(cpd.detect(SALES, model=AR(1), noise=1.0))
    assert not found(cpd.detect(SALES, model=AR(1), noise=50.0))
    x = normal(600) * (1 + 5 * step(600, 60)) + 30 * step(600, 570)
    assert len(found(cpd.detect(x, model="any"))) == 2
    assert np.diff(cpd.detect(x, model="any", min_size=100).segments).min() >= 100
