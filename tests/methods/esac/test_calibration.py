import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd.methods.esac.simulation import penalties_from_maxima
from tests import plain_esac
from tests.support import found, normal


def test_penalties_equal_those_of_unscreened_maxima():
    n, p, draws = 14, 7, 120
    cuts, centres, _ = plain_esac.levels(n, p)
    maxima = []
    for draw in range(draws):
        Z = np.random.default_rng([3, draw]).standard_normal((n, p))
        Z /= plain_esac.scales(Z)
        pieces = [Z[s:e] for layer in plain_esac.seeded_intervals(n) for s, e in layer]
        maxima.append(np.vstack([plain_esac.level_sums(z, cuts, centres) for z in pieces]).max(0))
    for level in (0.05, 0.4):
        expected = penalties_from_maxima(np.array(maxima).clip(min=0), level)
        calibration = cpd.calibrate(n, p, false_alarm=level, draws=draws, seed=3)
        np.testing.assert_allclose(calibration.penalties, expected, rtol=1e-6)


def test_level_is_met_on_new_noise():
    calibration = cpd.calibrate(40, 7, false_alarm=0.2, draws=2000)
    runs = [cpd.esac(normal(40, 7, seed=s), threshold=calibration) for s in range(200)]
    assert 25 <= sum(bool(found(result)) for result in runs) <= 55


def test_json_round_trip_and_simulate_agree():
    calibration = cpd.calibrate(40, 7)
    assert cpd.Calibration.from_json(calibration.to_json()) == calibration
    simulated = cpd.esac(normal(40, 7), threshold="simulate")
    np.testing.assert_array_equal(simulated.details.penalties, calibration.penalties)


def test_wrong_shape_and_too_few_draws_are_refused():
    with pytest.raises(ValueError, match=r"calibrated for n=40.*calibrate\(41, 7\)"):
        cpd.esac(normal(41, 7), threshold=cpd.calibrate(40, 7, draws=100))
    with pytest.raises(ValueError, match="at least 999 draws"):
        cpd.calibrate(40, 7, false_alarm=0.001, draws=100)
