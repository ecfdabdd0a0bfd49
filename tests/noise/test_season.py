import numpy as np
import pytest

from jaxcpd.noise.season import find_periods
from tests.support import normal


@pytest.mark.parametrize("period", [700, 2500, 8760])
def test_a_long_cycle_is_found_in_noise_as_large(period):
    rows = np.arange(7 * period)
    for seed in range(4):
        x = normal(len(rows), 1, seed=seed) + np.sin(2 * np.pi * rows[:, None] / period)
        assert find_periods(x, rows, ()) == pytest.approx([period], rel=0.01)


@pytest.mark.parametrize("length", [350, 6000])
def test_long_flat_stretches_are_no_season(length):
    rows = np.arange(14 * length)
    assert find_periods(normal(len(rows), 1) + (rows // length % 2)[:, None], rows, ()) == []
