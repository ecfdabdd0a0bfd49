import os
from collections import Counter

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--thin", action="store_true", help="run every third case of a test of `cases`"
    )


def pytest_configure(config):
    """Compiling is most of the tests' time, so the workers share what they have compiled."""
    folder = config.cache.mkdir(f"xla-{jax.__version__}")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    # A limit on its size would add a lock, but also read the whole folder at every write. Without
    # the lock a worker can meet a half-written entry, and then compiles for itself.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


def pytest_collection_modifyitems(config, items):
    seen = Counter()
    for item in items:
        # The examples in these docstrings each compile a method of their own.
        if item.nodeid.startswith(("jaxcpd/models/", "jaxcpd/traced/")):
            item.add_marker("slow")
        if config.getoption("thin") and item.get_closest_marker("cases"):
            if seen[item.function] % 3:
                item.add_marker(pytest.mark.skip(reason="--thin"))
            seen[item.function] += 1


@pytest.fixture(autouse=True)
def no_cache_of_the_users(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
