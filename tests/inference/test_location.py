import numpy as np
import pytest

import jaxcpd as cpd
from benchmarks.coverage import intervals
from jaxcpd import simulate


def test_intervals_cover():
    results = cpd.batch(
        cpd.pelt,
        [simulate.mean(n=300, changes=1, size=1, seed=s).X for s in range(120)],
        n_changes=1,
    )
    low, high = np.array([result.confidence_intervals(0.8)[0] for result in results]).T
    assert 0.7 <= ((low <= 150) & (high >= 150)).mean() <= 0.95


@pytest.mark.parametrize("name", ["`esac`, dense in 1000 columns", "trend, a bend"])
def test_intervals_cover_dense_changes_and_bends(name):
    low, high = intervals(name, 20).T
    assert ((low <= 150) & (high >= 150)).mean() >= 0.8 and np.median(high - low) < 100
