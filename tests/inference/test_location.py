import numpy as np

import jaxcpd as cpd
from jaxcpd import simulate


def test_intervals_cover():
    results = cpd.batch(
        cpd.pelt,
        [simulate.mean(n=300, changes=1, size=1, seed=s).X for s in range(120)],
        n_changes=1,
    )
    low, high = np.array([result.confidence_intervals(0.8)[0] for result in results]).T
    assert 0.7 <= ((low <= 150) & (high >= 150)).mean() <= 0.93
