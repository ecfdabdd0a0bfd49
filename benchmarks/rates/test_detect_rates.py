"""Rates of `detect`, each from a batch that is large enough for a wrong one to fail."""

import numpy as np
import pytest

import jaxcpd as cpd
from benchmarks.detect_cases import ar1, is_right, step
from benchmarks.detect_mixtures import mixture

N, RUNS = 500, 200
NOISES = {
    "Gaussian": lambda rng: rng.normal(size=N),
    "Student t3": lambda rng: rng.standard_t(3, N),
    "rare counts": lambda rng: rng.poisson(0.05, N),
    "AR(1) at 0.7": lambda rng: ar1(rng, N, 0.7),
    "AR(1) at 0.95": lambda rng: ar1(rng, N, 0.95),
    "a spread that triples": lambda rng: rng.normal(size=N) * (1 + 2 * step(N, 250)),
    "a curve": lambda rng: rng.normal(size=N) + 20 * np.linspace(0, 1, N) ** 2,
}


def share_tested(results):
    return np.mean([np.isfinite(result.p_values).any() for result in results])


@pytest.mark.parametrize("name", NOISES)
def test_no_change_raises_few_alarms(name):
    rng = np.random.default_rng(1)
    assert share_tested(cpd.batch(cpd.detect, [NOISES[name](rng) for _ in range(RUNS)])) <= 0.05


def test_slow_noise_under_white_raises_alarms_in_a_tenth_at_most():
    """So few rows hold about 25 independent values of it, which can look just like a weak step."""
    rng = np.random.default_rng(1)
    Xs = [rng.normal(size=N) + 0.5 * ar1(rng, N, 0.95) for _ in range(RUNS)]
    assert share_tested(cpd.batch(cpd.detect, Xs)) <= 0.1


def test_the_promised_step_is_found():
    rng = np.random.default_rng(3)
    notes = [x.notes[-1] for x in cpd.batch(cpd.detect, ar1(rng, (RUNS, N), 0.5, axis=1))]
    sizes = np.array([float(note.split()[4]) for note in notes if "would have been" in note])
    planted = ar1(rng, (len(sizes), N), 0.5, axis=1) + sizes[:, None] * step(N, N // 2)
    assert len(sizes) > RUNS / 2 and share_tested(cpd.batch(cpd.detect, planted)) >= 0.8


def test_a_regression_with_t2_errors_raises_few_alarms():
    rng = np.random.default_rng(4)
    Xs = rng.normal(size=(RUNS, 200, 2))
    ys = Xs @ [0.5, -0.3] + rng.standard_t(2, (RUNS, 200))
    assert share_tested(cpd.batch(cpd.detect, Xs, ys, model="linear")) <= 0.05


def test_columns_that_share_slow_noise_raise_few_alarms():
    rng = np.random.default_rng(5)
    Xs = (rng.normal(size=(200, 12)) + 0.7 * ar1(rng, (200, 1), 0.9) for _ in range(RUNS))
    assert share_tested(map(cpd.detect, Xs)) <= 0.06


def test_random_mixtures_are_mostly_exactly_right():
    samples = [(X, true) for X, true in map(mixture, range(1000, 1100)) if X.size < 4000]
    assert np.mean([is_right(cpd.detect(X).change_points, true, 3) for X, true in samples]) >= 0.85


def test_a_weak_step_is_mostly_found_and_a_batch_gives_the_single_answers():
    Xs = np.random.default_rng(2).normal(size=(RUNS, N)) + 0.45 * step(N, 200)
    results = cpd.batch(cpd.detect, Xs)
    assert share_tested(results) >= 0.65
    for X, result in zip(Xs[:20], results, strict=False):
        single = cpd.detect(X)  # which runs the same functions on NumPy's arrays
        assert result.change_points.tolist() == single.change_points.tolist()
        np.testing.assert_allclose(result.p_values, single.p_values, rtol=1e-3)
