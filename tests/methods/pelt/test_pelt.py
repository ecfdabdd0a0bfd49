import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxcpd as cpd
from jaxcpd import SeGD, models
from tests.support import compilations, found, normal, reference_table

COUNTS = cpd.simulate.poisson(n=300, p=2, changes=[140])


@pytest.mark.parametrize(
    ("name", "model", "true", "theirs"),
    [
        ("mean", "mean", [300, 700], [300, 700]),
        ("lm", "linear", [100, 200], [97, 201]),
        ("lasso", "lasso", [80, 200, 320], [80, 200, 321]),
        ("binomial", "binomial", [300], [302]),
        ("ar", models.AR(order=3), [600], [614]),
    ],
)
def test_fastcpd_examples(name, model, true, theirs):
    table = reference_table(f"fastcpd_{name}")
    data = (table[:, 1:], table[:, 0]) if name in ("lm", "lasso", "binomial") else (table,)
    result = cpd.pelt(*data, model=model)
    assert len(found(result)) == len(true)
    assert (
        abs(result.change_points - true) <= np.maximum(10, abs(np.subtract(theirs, true)))
    ).all()


def test_fastcpd_arma_example_is_too_weak_for_bic():
    # fastcpd reports 152, but with exact fits no split saves the 18.5 that bic asks.
    x, model = reference_table("fastcpd_arma"), models.ARMA(order=(3, 2))
    assert found(cpd.pelt(x, model=model, penalty="bic")) == []
    assert abs(found(cpd.pelt(x, model=model, n_changes=1))[0] - 150) <= 10
    common = models.ARMA(order=(3, 2), common_variance=True)
    result = cpd.pelt(x, model=common, n_changes=1)
    assert found(result) == [152] and result.params[0]["variance"] == result.params[1]["variance"]


@pytest.fixture(scope="module")
def optimum():
    result = cpd.pelt(COUNTS.X, COUNTS.y, model="poisson", solver="exact")
    assert result.details.exact and len(found(result)) == 1
    return result


@pytest.mark.parametrize(
    "how",
    [
        SeGD(),
        SeGD(step="plain", epsilon=1e-3, segment_count=3),
        SeGD(line_search=(1, 0.1), momentum=0.2, epochs=lambda m: int(m < 10)),
        SeGD(warm_start=True, exact_share=0.1, pruning=-5, candidates=48),
        SeGD(step=optax.adam(0.02)),
    ],
    ids=repr,
)
def test_every_kind_of_segd_comes_near_the_optimum(how, optimum):
    rough = cpd.pelt(
        COUNTS.X, COUNTS.y, model="poisson", solver=SeGD(**vars(how) | {"polish": False})
    )
    assert cpd.metrics.hausdorff(optimum, rough) <= 15
    result = cpd.pelt(COUNTS.X, COUNTS.y, model="poisson", solver=how)
    assert result.details.objective == pytest.approx(optimum.details.objective, abs=1e-6)
    assert not result.details.exact and "SeGD" in result.approximations[0]


def test_segd_with_a_count_a_range_and_bounds(optimum):
    def run(**options):
        return cpd.pelt(COUNTS.X, COUNTS.y, model="poisson", **options)

    assert found(run(n_changes=1)) == found(run(penalty=(5, 60))) == found(optimum)
    assert len(found(run(n_changes=6))) == 6
    slopes = [p["coefficients"] for p in run(solver=SeGD(lower=-0.1, upper=[0.2, 0.3])).params]
    assert (
        np.min(slopes) == pytest.approx(-0.1) and (np.max(slopes, axis=0) <= [0.2001, 0.3001]).all()
    )


@pytest.mark.parametrize("name", ["linear", "lasso"])
@pytest.mark.slow
def test_segd_and_the_grid_serve_least_squares_too(name):
    X, y, _ = cpd.simulate.lasso(n=200, p=6, changes=[90])
    answers = [found(cpd.pelt(X, y, model=name, solver=s)) for s in ("exact", "segd", "grid")]
    assert answers == [answers[0]] * 3 and cpd.metrics.hausdorff([90], answers[0]) <= 5


def huber(theta, x, y):
    return optax.huber_loss(x @ theta["slopes"] + theta["level"], y)


def test_custom_loss_with_a_pytree_and_bounds_compiles_once():
    def run(seed, init):
        X, y, _ = cpd.simulate.linear(n=300, p=2, changes=[170], seed=seed)
        init, upper = {"slopes": jnp.zeros(2), "level": init}, {"slopes": None, "level": 0.5}
        return cpd.pelt(X, 2 * y + 1, model=models.Custom(huber, init, upper=upper))

    result = run(1, 0.0)
    assert abs(found(result)[0] - 170) <= 5
    assert [float(p["theta"]["level"]) for p in result.params] == [0.5] * len(result.params)
    assert result.residuals().sum() == pytest.approx(result.costs.sum())
    assert cpd.Result.from_json(result.to_json()) == result
    with compilations() as compiled:
        run(2, -1.0)
    assert compiled == []


def test_custom_loss_without_curvature():
    x = cpd.simulate.mean(n=200, changes=[80], size=4).X
    result = cpd.pelt(x, model=models.Custom(lambda theta, x: abs(x - theta), init=0.0))
    assert found(result) == [80]
    assert result.costs[0] == pytest.approx(abs(x[:80] - np.median(x[:80])).sum(), abs=0.01)


def test_custom_loss_with_many_parameters():
    X = cpd.simulate.mean(n=400, p=80, changes=[230], size=1).X
    result = cpd.pelt(X, model=models.Custom(lambda m, x: ((x - m) ** 2).sum() / 2, np.zeros(80)))
    assert found(result) == [230]
    np.testing.assert_allclose(result.params[1]["theta"], X[230:].mean(axis=0), atol=1e-5)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda theta, x: (x - theta) ** 2, r"must return a scalar.*shape \(2,\)"),
        (lambda theta, x: np.abs(x - theta).sum(), "cannot be traced"),
        (lambda theta, x: 1.0 if theta > 0 else 2.0, "cannot be traced"),
        (lambda theta, x: jnp.log(theta - 1), "loss is nan at init, on row 0"),
        (lambda theta, x: jnp.sqrt(theta), "gradient of inf at init"),
        (lambda theta, x, y: theta, r"loss\(theta, x\) failed"),
    ],
)
def test_unusable_losses_are_explained(loss, message):
    with pytest.raises(ValueError, match=message):
        cpd.pelt(normal(30, 2), model=models.Custom(loss, init=0.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "linear"}, "needs a response"),
        ({"y": np.ones(30)}, "takes no y"),
        ({"y": np.ones(29), "model": "linear"}, "X has 30 rows and y has 29"),
        ({"y": np.arange(30), "model": "binomial"}, "from 0 to 1, but y has 2 at row 2"),
        ({"y": -np.arange(30), "model": "poisson"}, "at least 0, but y has -1 at row 1"),
        ({"n_changes": 10, "min_size": 3}, "allow at most 9"),
        ({"n_changes": 1, "penalty": 3}, "not both"),
        ({"penalty": -1}, "penalty must be"),
        ({"model": "gaarch"}, "Did you mean 'garch'"),
        ({"model": "arma"}, "takes one column"),
        ({"model": "variance", "solver": "segd"}, "no loss per row"),
        ({"model": models.SegmentCost(lambda X: X.sum(axis=0))}, "one finite number"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        cpd.pelt(normal(30, 2), **options)


@pytest.mark.parametrize("size", [1e8, 1e11])
def test_a_huge_step_adds_no_change_beside_it(size):
    xs = [normal(300, seed=seed) + size * (np.arange(300) >= 101) for seed in range(10)]
    assert all(cpd.pelt(x).change_points.tolist() == [101] for x in xs)


def test_a_huge_step_in_a_long_series_leaves_the_other_changes_as_they_were():
    x = normal(20_000) + 2 * (np.arange(20_000) >= 7000)
    results = [cpd.pelt(x + size * (np.arange(20_000) >= 12_345)) for size in (1e3, 1e8, 1e11)]
    assert len(results[0].change_points) == 2
    for result in results:
        assert result.change_points.tolist() == results[0].change_points.tolist()
        assert result.approximations == ()
    x[500] = 1e9  # a spike shares a segment with its neighbour, so no change is certain
    assert "rounds the costs" in cpd.pelt(x).approximations[0]
