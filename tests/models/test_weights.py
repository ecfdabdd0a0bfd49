from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm

import jaxcpd as cpd
from jaxcpd import models
from tests.support import found, normal

X, AFTER = normal(300, 2), np.arange(300) >= 150
WEIGHTS = np.random.default_rng(1).integers(5, 60, 300)
OFFSET = normal(300, seed=2)
ETA = X @ [0.4, -0.3] + AFTER + OFFSET
RESPONSES = {
    "binomial": np.random.default_rng(3).binomial(WEIGHTS, 1 / (1 + np.exp(-ETA))) / WEIGHTS,
    "poisson": np.random.default_rng(3).poisson(WEIGHTS * np.exp(ETA)) / WEIGHTS,
    "linear": ETA + normal(300, seed=3) / np.sqrt(WEIGHTS),
}
FAMILIES = {
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
    "linear": sm.families.Gaussian,
}


@pytest.mark.parametrize("method", [cpd.pelt, cpd.binseg, cpd.detect])
@pytest.mark.parametrize("name", RESPONSES)
def test_fits_are_those_of_statsmodels(name, method):
    y = RESPONSES[name]
    result = method(X, y, model=name, weights=WEIGHTS, offset=OFFSET)
    assert found(result) == [150] and not result.notes
    for params, rows in zip(result.params, (~AFTER, AFTER), strict=True):
        given = {"var_weights": WEIGHTS[rows], "offset": OFFSET[rows]}
        fit = sm.GLM(y[rows], sm.add_constant(X[rows]), FAMILIES[name](), **given).fit()
        np.testing.assert_allclose([params["intercept"], *params["coefficients"]], fit.params, 1e-5)
    assert (result.confidence_intervals() - 150).max() < 10


def test_shares_need_their_trials():
    shares = np.random.default_rng(0).binomial(1000, 0.1 + 0.1 * AFTER) / 1000
    assert found(cpd.pelt(shares, model="binomial", weights=1000)) == [150]
    assert "weights" in cpd.pelt(shares, model="binomial").notes[0]
    assert found(cpd.detect(shares, model="binomial")) == [150]


def test_dispersion_divides_the_costs_and_is_estimated():
    counts = np.random.default_rng(0).negative_binomial(5 + 5 * AFTER, 0.2)
    plain, known = (
        cpd.pelt(counts, model=models.Poisson(dispersion=d), n_changes=0) for d in (1, 5)
    )
    np.testing.assert_allclose(plain.costs, 5 * known.costs)
    result = cpd.detect(counts, model="poisson")
    assert cpd.metrics.hausdorff([150], result) <= 5 and 4 < result.settings["dispersion"] < 7


@pytest.mark.parametrize("method", [cpd.pelt, cpd.detect])
def test_weighted_means_gaps_and_batches(method):
    weights = np.tile([100, 0.01], 150)
    x = AFTER + normal(300) / np.sqrt(weights)
    result = method(x, weights=weights)
    (point,) = found(result)
    assert point in (149, 150)
    np.testing.assert_allclose(
        result.params[0]["mean"], np.average(x[:point], weights=weights[:point])
    )
    assert cpd.batch(method, [x, x], weights=[weights, weights])[1] == result
    assert cpd.batch(partial(method, weights=weights), [x]) == [result]
    weights[7] = np.nan
    assert found(method(x, weights=weights, missing="drop")) == [point]


def test_a_weight_repeats_a_row_of_a_custom_loss():
    model = models.Custom(lambda theta, x: (x[0] - theta) ** 2 / 2, 0.0)
    (params,) = cpd.pelt(X[:, 0], model=model, weights=WEIGHTS, n_changes=0).params
    assert params["theta"] == pytest.approx(X[:, 0].repeat(WEIGHTS).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -WEIGHTS}, "at least 0"),
        ({"weights": WEIGHTS[1:]}, "each of 300 rows"),
        ({"weights": WEIGHTS, "model": "garch"}, "takes no weights"),
        ({"offset": OFFSET, "model": "variance"}, "takes no offset"),
    ],
)
def test_bad_weights_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        cpd.pelt(X[:, 0], **options)
