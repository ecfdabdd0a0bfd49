import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    check_estimator(ChangePointDetector(), expected_failed_checks=EXPECTED_FAILED_CHECKS)
