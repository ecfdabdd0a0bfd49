import numpy as np
from scipy import stats

from jaxcpd.noise.tails import normal_scores
from tests.support import normal


def test_normal_scores_follow_scipy_ranks():
    x = normal(50, 3)
    np.testing.assert_allclose(
        normal_scores(x), stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 50), atol=1e-6
    )
    tied = normal_scores(x.round())
    assert abs(tied.mean(axis=0)).max() < 1e-6
    assert (stats.rankdata(tied, axis=0) == stats.rankdata(x.round(), axis=0)).all()
