import warnings
from functools import partial

import pytest

import jaxcpd as cpd
from jaxcpd import simulate

NOISES = [simulate.Noise(ar=0.7), simulate.Noise(df=3), simulate.Noise(correlation=0.5)]


@pytest.mark.parametrize(
    ("noise", "fault"), list(zip(NOISES, ["past", "tails", "across columns"], strict=True))
)
def test_the_papers_methods_warn(noise, fault):
    with pytest.warns(cpd.AssumptionWarning, match=fault):
        result = cpd.esac(simulate.mean(p=20, noise=noise).X)
    assert fault in result.notes[-1]


def test_gaussian_noise_gives_no_warning():
    with warnings.catch_warnings(action="error"):
        for seed in range(30):
            X = simulate.mean(
                n=40 + 15 * seed, p=1 + seed % 2, changes=1 + seed // 3, size=5, seed=seed
            ).X
            assert not cpd.pelt(X).notes and not cpd.esac(X).notes


@pytest.mark.parametrize("method", [cpd.pelt, partial(cpd.detect, noise="mad")])
def test_the_warning_points_at_the_callers_line(method):
    with pytest.warns(cpd.AssumptionWarning) as caught:
        method(simulate.mean(noise=NOISES[0]).X)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("model", ["linear", "lasso"])
def test_regressions_warn_of_dependent_noise(model):
    X, y, _ = simulate.linear(n=300, p=2, changes=1, noise=NOISES[0])
    with pytest.warns(cpd.AssumptionWarning, match="past"):
        cpd.pelt(X, y, model=model)
