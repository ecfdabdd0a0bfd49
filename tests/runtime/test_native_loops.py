"""On long series too, XLA leaves the hot loops in one piece. Its own log says where it does not."""

import os

import pytest

from jaxcpd.runtime.kernels import SPLITS_LOOPS
from tests.support import run_python

LONG_SERIES = """
import os
os.dup2(1, 2)
import jaxcpd as cpd
from jaxcpd.runtime import kernels

kernels.SPLITS_LOOPS = {guarded}
X, y = cpd.simulate.poisson(n=20_000, p=3, changes=20)[:2]
cpd.pelt(X, y, model="poisson")
cpd.pelt(X, y, model="linear")
cpd.pelt(X[:, -1], model="variance")
cpd.binseg(X, y, model="linear")
"""


def split_loops(guarded):
    logging = {"TF_CPP_MIN_LOG_LEVEL": "0", "TF_CPP_VMODULE": "thunk_emitter=3"}
    log = run_python(LONG_SERIES.format(guarded=guarded), env=os.environ | logging)
    return [line for line in log.splitlines() if "as a call thunk: While body" in line]


@pytest.mark.slow
@pytest.mark.skipif(not SPLITS_LOOPS, reason="this JAX splits no loops")
def test_long_series_keep_their_native_loops():
    if not split_loops(guarded=False):
        pytest.skip("this XLA logs no split, even of unguarded loops")
    assert split_loops(guarded=True) == []
