import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"


def reference_table(name):
    return np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",", ndmin=2)


def reference_answer(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def found(result):
    return result.change_points.tolist()


def run_python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def compilations():
    """Collect an entry for each function that XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
