import numpy as np
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import jaxcpd as cpd
from jaxcpd import simulate
from jaxcpd.sklearn import ChangePointDetector

STEPS = simulate.mean(n=300, p=2, changes=[100, 220], size=6).X


def test_the_estimator_clones_and_fits_in_a_pipeline():
    detector = clone(ChangePointDetector("pelt", penalty="bic", model=cpd.models.Mean(noise="mad")))
    pipeline = make_pipeline(StandardScaler(), detector).fit(STEPS)
    assert detector.change_points_.tolist() == [100, 220]
    assert np.bincount(pipeline.predict(STEPS[50:])).tolist() == [50, 120, 80]
    assert pipeline.set_params(changepointdetector__penalty=1e5).fit_transform(STEPS).max() == 0
