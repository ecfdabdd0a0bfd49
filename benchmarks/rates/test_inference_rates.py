"""How often intervals cover, and how often a known change is rejected where there is none."""

import numpy as np
import pytest

from benchmarks import known
from benchmarks.coverage import NOISES, STEP_METHODS, step_intervals


@pytest.mark.parametrize("method", STEP_METHODS)
@pytest.mark.parametrize("noise", ["Gaussian", "AR(1) at 0.5"])
def test_intervals_cover_as_often_as_they_say(method, noise):
    draw, (_, moderate) = NOISES[noise]
    low, high = step_intervals(STEP_METHODS[method], draw, moderate, runs=200, n=300).T
    assert 0.9 <= ((low <= 0) & (high >= 0)).mean() <= 0.99
    assert np.median(high - low) < 25


@pytest.mark.parametrize("name", ["Gaussian", "AR(1) at 0.7"])
def test_a_known_change_holds_its_level(name):
    p_values, _ = known.tested(name, 0, runs=200, n=300)
    assert 0.015 <= (p_values < 0.05).mean() <= 0.10
