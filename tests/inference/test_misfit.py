from functools import partial

import numpy as np
import pytest

import jaxcpd as cpd
from benchmarks.detect_cases import ar1, is_right, step
from benchmarks.misfit import BROKEN, FITTING, gaussian, outcome


@pytest.mark.parametrize("name", BROKEN)
@pytest.mark.slow
@pytest.mark.cases
def test_detect_is_quiet_and_the_method_is_quiet_or_warns(name):
    draw, model, method = BROKEN[name]
    Xs = [draw(np.random.default_rng(seed)) for seed in range(200, 204)]
    assert sum(outcome(partial(cpd.detect, model=model), X)[0] for X in Xs) <= 1
    assert [outcome(method, X) for X in Xs].count((True, False)) <= 1


@pytest.mark.parametrize("name", FITTING)
def test_data_that_fits_gives_no_warning(name):
    draw, method = FITTING[name]
    assert outcome(method, draw(np.random.default_rng(200))) == (True, False)


def test_detect_still_finds_the_change_and_keeps_the_models_parameters():
    rng = np.random.default_rng(0)
    result = cpd.detect(rng.standard_t(3, 600) * (1 + 3 * step(600, 300)), model="variance")
    assert is_right(result.change_points, [300], 15) and result.p_values[0] < 1e-3
    assert result.params[1]["covariance"] > 4 * result.params[0]["covariance"]
    result = cpd.detect(ar1(rng, 600, 0.7) + 3 * step(600, 300), model="rank")
    assert is_right(result.change_points, [300], 15)


def test_the_error_of_the_noise_adds_few_changes():
    Xs = [gaussian(np.random.default_rng(seed), 5, shift=3, n=120) for seed in range(200)]
    assert sum(len(result.change_points) != 1 for result in cpd.batch(cpd.pelt, Xs)) <= 6
