import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxcpd as cpd
from jaxcpd import simulate
from tests.support import normal

DAYS = pd.date_range("2024-01-01", periods=60)
SALES = pd.DataFrame(
    {"sales": np.repeat([1203.0, 1407], [35, 25]) + np.tile([-2, 1, 0, 2, -1], 12)}, DAYS
)
AFTER = np.arange(300) >= 150


def test_the_printout_leads_with_what_changed():
    result = cpd.pelt(SALES)
    assert (
        result.summary()
        .splitlines()[1]
        .startswith("2024-02-05  sales rose from 1,203 to 1,407 (+17%)")
    )
    assert "Settings" not in repr(result) and "score" not in repr(result)
    assert all(word in result.summary(verbose=True) for word in ("Settings", "score"))
    assert "(shown)" in cpd.pelt(SALES, penalty=(1, 100)).summary()
    assert "no change" not in cpd.pelt([[1, 2, 3]]).summary()


@pytest.mark.parametrize(
    ("x", "model", "words"),
    [
        (normal(300) * (5 - 4 * AFTER), "variance", "the spread of the series fell from"),
        (normal(300) + 0.2 * (np.arange(300) - 150).clip(0), "trend", "slope of the series rose"),
        (5 + 15 * AFTER, "poisson", "the rate rose from 5.00 to 20.0 (+300%)"),
        (1e6 + AFTER, "mean", "rose from 1,000,000.0 to 1,000,001.0"),
    ],
)
def test_each_model_names_its_own_quantity(x, model, words):
    assert words in cpd.pelt(x, model=model).summary()


def test_segments_labels_and_fitted_values():
    result = cpd.pelt(SALES)
    table = result.segment_table()
    assert table["mean"].tolist() == [1203, 1407] and table["last"].tolist() == [DAYS[34], DAYS[59]]
    assert np.bincount(result.labels()).tolist() == table.rows.tolist() == [35, 25]
    np.testing.assert_allclose(result.fitted()[:, 0], table["mean"][result.labels()])


def test_a_plot_goes_in_given_axes_with_truth_and_outliers():
    x = normal(300) + 3 * AFTER
    x[40] = 50
    figure, axes = pyplot.subplots()
    assert cpd.detect(x).plot(ax=axes, truth=[140]) is figure and figure.axes == [axes]
    labels = {text.get_text() for text in axes.get_legend().get_texts()}
    assert labels == {"outlier", "95% interval", "true change"}


def test_the_evidence_peaks_at_the_score_above_its_threshold():
    result = cpd.pelt(normal(300) + 3 * AFTER)
    curve, threshold = result.plot().axes[-1].lines
    assert curve.get_ydata().max() == pytest.approx(result.scores[0])
    assert threshold.get_ydata()[0] == result.details.beta


def test_mxpbf_shows_its_pair():
    X = simulate.correlated_pairs(n=300, p=10, changes=1, pairs=1, correlation=0.99).X
    figure = cpd.mxpbf(X, change="covariance", draws=40).plot()
    assert "column 0 and column 1" in [x.get_label() for axes in figure.axes for x in axes.lines]


def test_outliers_have_dates_and_a_level_near_zero_no_share():
    x = pd.Series(
        0.3 + normal(200) + 4 * (np.arange(200) >= 120), pd.date_range("2024", periods=200)
    )
    x.iloc[40] = 60
    printed = cpd.detect(x).summary()
    assert "Outliers: 2024-02-10." in printed and " rose from " in printed and "%" not in printed
