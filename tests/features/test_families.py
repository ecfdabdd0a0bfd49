import jax
import numpy as np
import pytest

from jaxcpd.features import families, shapes
from tests.support import normal


@pytest.mark.parametrize("name", ["level", "beyond", "sizes", "waves", "pairs", "lags"])
def test_compiled_features_span_what_numpy_gives(name):
    values = normal(400, 3) @ normal(3, 3, seed=1)
    plain = families.family_columns((name,), 0.3, 50, values)
    with jax.enable_x64():
        compiled = jax.jit(families.family_columns, static_argnums=(0, 1, 2))(
            (name,), 0.3, 50, values
        )
    np.testing.assert_allclose(abs(compiled), abs(plain), atol=0.02)  # a component has either sign


def test_only_series_with_memory_can_have_a_shape():
    rng = np.random.default_rng(0)
    white = [rng.normal(size=(600, 3)), rng.standard_t(1, (600, 1)), rng.poisson(0.1, (600, 2))]
    assert not any(shapes.can_have_shape(1.0 * values) for values in white)
    assert shapes.can_have_shape(np.sin(np.arange(600) / 3)[:, None] + white[0])
