import inspect
from functools import partial

import chex
import jax
import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from jaxcpd import simulate


@pytest.mark.parametrize("name", [name for name in simulate.__all__ if name.islower()])
def test_generators_are_seeded(name):
    first, again, other = (getattr(simulate, name)(seed=seed).X for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_noise_has_its_stated_law():
    z = simulate.Noise(scale=2, ar=0.6, correlation=0.3).draw(np.random.default_rng(0), 50_000, 2)
    figures = z.std(), np.corrcoef(z[1:, 0], z[:-1, 0])[0, 1], np.corrcoef(z.T)[0, 1]
    assert figures == pytest.approx((2, 0.6, 0.3), abs=0.03)


KEYED = {
    name: generator
    for name in simulate.__all__
    if "key" in inspect.signature(generator := getattr(simulate, name)).parameters
}
SMALL = {"n": 60, "p": 12, "changes": 2}


def test_means_variances_and_regressions_take_a_key():
    without = {"Noise", "Sample", "ar", "arima", "arma", "garch", "var"}
    assert set(simulate.__all__) - set(KEYED) == without
    with pytest.raises(ValueError, match="either seed or key"):
        simulate.mean(seed=1, key=jax.random.key(0))


@pytest.mark.parametrize("name", KEYED)
def test_no_product_is_left_to_an_accelerators_default_precision(name):
    takes = inspect.signature(KEYED[name]).parameters
    design = partial(KEYED[name], **{option: x for option, x in SMALL.items() if option in takes})
    program = jax.jit(lambda key: design(key=key).X).lower(jax.random.key(0)).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert all("HIGHEST" in line for line in products) and (products or name != "chain_network")


@pytest.mark.parametrize("name", KEYED)
@pytest.mark.slow
@pytest.mark.cases
def test_a_key_gives_the_law_of_a_seed_under_jit_and_vmap(name):
    takes = inspect.signature(KEYED[name]).parameters
    design = partial(KEYED[name], **{option: x for option, x in SMALL.items() if option in takes})
    if name in ("esac_table", "linear"):
        design = partial(design, noise=simulate.Noise(ar=0.6, df=9, correlation=0.3))
    keyed = jax.jit(jax.vmap(lambda key: design(key=key)))(jax.random.split(jax.random.key(0), 300))
    seeded = jax.tree.map(lambda *x: np.stack(x), *(design(seed=seed) for seed in range(300)))
    chex.assert_trees_all_equal_shapes(keyed, seeded)
    for ours, theirs in zip(jax.tree.leaves(keyed), jax.tree.leaves(seeded), strict=True):
        for summary in (np.square, partial(np.diff, axis=1), lambda x: x[..., :1] * x[..., 1:2]):
            a, b = (abs(summary(np.asarray(x, float))).reshape(300, -1) for x in (ours, theirs))
            is_fixed = np.array_equal(a, b)
            assert is_fixed or mannwhitneyu(a.mean(axis=1), b.mean(axis=1)).pvalue > 1e-4
