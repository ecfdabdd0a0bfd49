import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import jaxcpd as cpd
from jaxcpd import simulate
from jaxcpd.sklearn import EXPECTED_FAILED_CHECKS, ChangePointDetector

STEPS = simulate.mean(n=300, p=2, changes=[100, 220], size=6).X


def test_the_estimator_clones_and_fits_in_a_pipeline():
    detector = clone(ChangePointDetector("pelt", penalty="bic", model=cpd.models.Mean(noise="mad")))
    pipeline = make_pipeline(StandardScaler(), detector).fit(STEPS)
    assert detector.change_points_.tolist() == [100, 220]
    assert np.bincount(pipeline.predict(STEPS[50:])).tolist() == [50, 120, 80]
    assert pipeline.set_params(changepointdetector__penalty=1e5).fit_transform(STEPS).max() == 0


def test_a_regression_labels_its_rows_without_their_y():
    X, y, points = simulate.linear(n=200, p=2, changes=[80])
    detector = ChangePointDetector(model="linear").fit(X, y)
    labels = detector.transform(X)[:, 0]
    assert detector.change_points_ == pytest.approx(points, abs=3)
    assert labels.tolist() == detector.predict(X, y).tolist()
    assert detector.predict(np.vstack([X[:2], [[9.0, 9.0]]])).tolist() == [0, 0, 1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [None, "linear"])
def test_scikit_learns_own_checks(model):
    detector = ChangePointDetector(model=model)
    estimator_checks.check_estimator(detector, expected_failed_checks=EXPECTED_FAILED_CHECKS)
    for check in (
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_dataframe_column_names_consistency,
    ):
        check("ChangePointDetector", detector)
