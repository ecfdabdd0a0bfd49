"""Each segment's parameters and cost, against other libraries and optimisers."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from sklearn.covariance import graphical_lasso
from sklearn.linear_model import Lasso
from statsmodels.tsa.ar_model import AutoReg

import jaxcpd as cpd
from benchmarks.any_cases import garch
from jaxcpd import models, simulate
from tests.support import found, normal


def segments(result):
    assert len(result.segments) > 1
    return zip((slice(*s) for s in result.segments), result.params, result.costs, strict=True)


@pytest.mark.parametrize("name", ["linear", "binomial", "poisson"])
def test_glms(name):
    X, y, _ = getattr(simulate, name)(n=500, p=2, changes=1, seed=5)
    X = X * [100, 0.01] + [50, 0]
    family = {
        "linear": sm.families.Gaussian,
        "binomial": sm.families.Binomial,
        "poisson": sm.families.Poisson,
    }
    result = cpd.pelt(X, y, model=name, n_changes=1)
    for rows, params, cost in segments(result):
        fit = sm.GLM(y[rows], sm.add_constant(X[rows]), family[name]()).fit(tol=1e-12)
        assert_allclose([params["intercept"], *params["coefficients"]], fit.params, rtol=1e-5)
        assert_allclose(result.residuals()[rows], fit.resid_response, atol=1e-5)
        assert name == "linear" or cost == pytest.approx(-fit.llf)


def test_a_constant_column_is_the_intercept_and_responses_may_be_several():
    X, y, _ = simulate.linear(n=200, p=2, changes=1)
    X, Y = np.column_stack([X, np.full(200, 2.0)]), np.column_stack([y + 3, normal(200, seed=9)])
    for rows, params, _ in segments(cpd.pelt(X, Y, model="linear")):
        assert_allclose(params["coefficients"], np.linalg.lstsq(X[rows], Y[rows])[0])
        assert not params["intercept"].any()


def test_no_intercept():
    X, y, _ = simulate.linear(n=200, p=2, changes=1)
    result = cpd.pelt(X + 1, y, model=models.Linear(intercept=False, noise=2.0))
    for rows, params, cost in segments(result):
        coefficients, rss, *_ = np.linalg.lstsq(X[rows] + 1, y[rows])
        assert_allclose([*params["coefficients"], cost], [*coefficients, rss[0] / 8])


def test_lasso():
    X, y, _ = simulate.lasso(n=120, p=70, changes=1)
    X /= X.std(axis=0)
    for rows, params, cost in segments(cpd.pelt(X, y, model=models.Lasso(lam=2, noise=1.5))):
        m = rows.stop - rows.start
        fit = Lasso(2 * 1.5 / m**0.5, tol=1e-13, max_iter=10**5).fit(X[rows], y[rows])
        assert_allclose(
            [params["intercept"], *params["coefficients"]], [fit.intercept_, *fit.coef_], atol=1e-6
        )
        rss = ((y[rows] - fit.predict(X[rows])) ** 2).sum()
        assert cost == pytest.approx((rss / 2 + 3 * m**0.5 * abs(fit.coef_).sum()) / 1.5**2)
        assert list(params["nonzero"]) == np.flatnonzero(fit.coef_).tolist()


def test_ar_and_var_refer_to_the_original_rows():
    X = simulate.var(n=400).X
    result = cpd.pelt(X, model=models.VAR(order=2))
    assert abs(found(result)[0] - 200) <= 5 and np.isnan(result.residuals()[:2]).all()
    for rows, params, _ in segments(result):
        fit = sm.tsa.VAR(X[max(rows.start - 2, 0) : rows.stop]).fit(2)
        assert_allclose(params["coefficients"], fit.coefs)
        assert_allclose(params["intercept"], fit.intercept)
    for rows, params, _ in segments(cpd.pelt(X[:, 0], model=models.AR(order=2))):
        fit = sm.tsa.AutoReg(X[max(rows.start - 2, 0) : rows.stop, 0], 2).fit()
        assert_allclose([params["intercept"], *params["coefficients"]], fit.params)


def test_arma_and_arima():
    x = 7 * simulate.arma(n=500).X[:, 0]
    x -= x.mean()
    result = cpd.pelt(x, model=models.ARMA(order=(1, 2)))
    for rows, params, cost in segments(result):

        def nll(theta, rows=rows):
            e = signal.lfilter([1, -theta[0]], [1, *theta[1:3]], x[rows])
            return -stats.norm.logpdf(e, scale=abs(theta[3])).sum()

        best = optimize.minimize(nll, [0.1, 0, 0, 7], method="Powell", tol=1e-12)
        assert cost == pytest.approx(best.fun, abs=1e-5)
        assert_allclose(
            [*params["ar"], *params["ma"], params["variance"] ** 0.5], best.x, atol=2e-3
        )
    summed = cpd.pelt(np.cumsum(np.append(0, x)), model=models.ARIMA(order=(1, 1, 2)))
    assert found(summed) == [point + 1 for point in found(result)]


def test_a_persistent_arma_starts_from_its_past():
    x = signal.lfilter([1], [1, -0.99], normal(1000))[500:]
    x -= x.mean()
    result, fit = cpd.pelt(x, model=models.ARMA(order=(1, 0))), AutoReg(x, 1, trend="n").fit()
    assert found(result) == [] and result.costs[0] == pytest.approx(-fit.llf)


def test_garch_with_student_innovations():
    z = garch(np.random.default_rng(0), 1500, df=5)
    z -= z.mean()
    result = cpd.detect(z, model="garch")
    (params,), df, first = result.params, result.settings["df"], (z[:20] ** 2).mean()
    omega, (a,), (b,) = params["omega"], params["a"], params["b"]
    h = signal.lfilter([1], [1, -b], omega + a * np.append(first, z[:-1] ** 2), zi=[b * first])[0]
    cost = -stats.t.logpdf(z, df, scale=np.sqrt(h * (df - 2) / df)).sum()
    assert 4 <= df <= 6 and result.costs[0] == pytest.approx(cost)


def test_garch():
    x = simulate.garch(n=600).X[:, 0]
    x -= x.mean()
    for rows, params, cost in segments(cpd.pelt(x, model="garch")):

        def nll(theta, z=x[rows]):
            omega, a, b = theta
            first = (z[:20] ** 2).mean()
            h = signal.lfilter(
                [1], [1, -b], omega + a * np.append(first, z[:-1] ** 2), zi=[b * first]
            )[0]
            return -stats.norm.logpdf(z, scale=h**0.5).sum()

        box = [(1e-9, None), (0, 1), (0, 1)]
        best = optimize.minimize(nll, [x[rows].var() / 2, 0.2, 0.3], bounds=box, tol=1e-13)
        assert cost == pytest.approx(best.fun, abs=1e-4)
        assert cost == pytest.approx(nll([params["omega"], *params["a"], *params["b"]]))


def test_graphical_precisions_and_costs():
    X = simulate.chain_network(n=400, p=8, changes=1).X
    for rows, params, cost in segments(cpd.binseg(X, model=models.Graphical(lam=0.03))):
        m, C = rows.stop - rows.start, np.cov(X[rows].T, bias=True)
        expected = graphical_lasso(C, 0.03 * (400 / m) ** 0.5, tol=1e-9, enet_tol=1e-12)[1]
        assert_allclose(params["precision"], expected, atol=1e-4)
        assert cost == pytest.approx(
            m / 2 * ((expected * C).sum() - np.linalg.slogdet(expected)[1]), abs=0.01
        )


def test_graphical_with_singular_segments():
    X = simulate.chain_network(n=30, p=8, changes=0).X
    X[:, 1], X[:, 2] = X[:, 0], 1
    result = cpd.binseg(X, model="graphical", min_size=3, n_changes=4)
    assert np.isfinite([*result.costs, *result.scores]).all()
    assert all(np.linalg.eigvalsh(params["precision"])[0] > 0 for params in result.params)
    stuck = cpd.binseg(X, model=models.Graphical(lam=1e-9), min_size=3, n_changes=4)
    assert any("did not converge" in said for said in stuck.approximations)


def test_trend_exponential_and_median():
    x = simulate.trend().X[:, 0]
    for rows, params, _ in segments(cpd.pelt(x, model="trend")):
        assert_allclose(
            [*params["slope"], *params["intercept"]], np.polyfit(np.arange(500)[rows], x[rows], 1)
        )
    x = simulate.exponential().X[:, 0]
    for rows, _, cost in segments(cpd.pelt(x, model="exponential")):
        assert cost == pytest.approx(-stats.expon.logpdf(x[rows], scale=x[rows].mean()).sum())
    x = simulate.mean(size=3, noise=simulate.Noise(df=1)).X[:, 0]
    for rows, params, _ in segments(cpd.pelt(x, model="median")):
        assert params["quantile"][0] == pytest.approx(
            np.quantile(x[rows], 0.5, method="inverted_cdf")
        )


def test_rank_and_kernel_need_no_gaussian_mean():
    X, _, true = simulate.mean(n=300, changes=1, size=3, noise=simulate.Noise(df=1))
    assert found(cpd.pelt(X, model="rank")) == found(cpd.pelt(X**3, model="rank"))
    assert cpd.metrics.hausdorff(true, cpd.pelt(X, model="rank")) <= 5
    two_modes = np.append(normal(400), np.sign(normal(400, seed=1)))  # one mean and one variance
    assert cpd.metrics.hausdorff([400], cpd.pelt(two_modes, model="kernel")) <= 20
