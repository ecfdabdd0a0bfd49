import numpy as np
import pytest

from jaxcpd import simulate


@pytest.mark.parametrize("name", [name for name in simulate.__all__ if name.islower()])
def test_generators_are_seeded(name):
    first, again, other = (getattr(simulate, name)(seed=seed).X for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_noise_has_its_stated_law():
    z = simulate.Noise(scale=2, ar=0.6, correlation=0.3).draw(np.random.default_rng(0), 50_000, 2)
    figures = z.std(), np.corrcoef(z[1:, 0], z[:-1, 0])[0, 1], np.corrcoef(z.T)[0, 1]
    assert figures == pytest.approx((2, 0.6, 0.3), abs=0.03)
