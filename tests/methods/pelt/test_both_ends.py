import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd.methods.pelt import both_ends


@pytest.fixture
def joined(monkeypatch):
    """Sweep short series from both ends too, and note whether the halves were joined."""
    answers, sweep = [], both_ends.from_both_ends

    def noted(*arguments):
        answers.append(sweep(*arguments))
        return answers[-1]

    monkeypatch.setattr(both_ends, "FEWEST_ROWS", 100)
    monkeypatch.setattr(both_ends, "PAIRS_PER_ROW", 1000)
    monkeypatch.setattr(both_ends, "from_both_ends", noted)
    return answers


@pytest.mark.filterwarnings("ignore::jaxcpd.AssumptionWarning")
def test_the_partition_is_that_of_one_sweep_without_pruning(joined):
    rng = np.random.default_rng(0)
    for _ in range(300):
        n = int(rng.integers(100, 400))
        steps = rng.normal(size=n) * (rng.random(n) < rng.choice([0, 0.005, 0.02, 0.2]))
        x = 2 * steps.cumsum() + rng.choice([0, 0.01]) * np.arange(n) + rng.standard_t(4, n)
        options = {
            "penalty": rng.choice(np.array(["mbic", "bic", 0.5, 40.0], object)),
            "min_size": int(rng.choice([1, 2, 7, 33, n // 2])),
        }
        found, plain = (cpd.pelt(x, prune=prune, **options) for prune in (True, False))
        assert found == plain
    assert len(joined) == 300 and all(points is not None for points in joined)


def test_halves_that_would_round_are_swept_again_in_one_piece(joined):
    x = np.random.default_rng(0).normal(size=256) + np.repeat([0, 1e6], [150, 106])
    assert cpd.pelt(x, min_size=40).change_points.tolist() == [150]
    assert joined == [None]
