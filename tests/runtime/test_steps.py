"""The sequential steps of the accelerator path. They depend on the rows, so those are in full."""

import json

import pytest

from benchmarks.demand import ROWS, TRACED
from tests.support import ROOT, run_python

CODE = """
import warnings
from benchmarks.demand import ROWS, TRACED, demand_of
warnings.simplefilter("ignore")
print([demand_of((ROWS | TRACED)[{name!r}].call(count, {p})).steps for count in {counts}])
"""
# The columns, and the numbers of series or draws, for each row of the table in turn.
SIZES = [(20, 1), (4, 30, 300), (4, 20, 200), (2, 20, 200), (4, 10, 100), (1, 3, 30), (1, 3, 30)]
SIZES += [(4, 10, 100), (4, 2, 20), (20, 1), (20, 1), (20, 1), (1, 8, 128)]
SIZES += [(4, 20, 200), (1, 3, 30)]


@pytest.mark.slow
@pytest.mark.cases
@pytest.mark.parametrize(("name", "sizes"), list(zip(ROWS | TRACED, SIZES, strict=True)))
def test_steps_are_few_and_do_not_grow_with_the_batch(name, sizes):
    p, *counts = sizes
    steps = json.loads(run_python(CODE.format(name=name, p=p, counts=counts), cwd=ROOT))
    assert 0 < max(steps) <= (ROWS | TRACED)[name].most_steps
    # In lock step, the series that needs the most rounds of detect's search sets the pace.
    assert steps[-1] <= (3 if "detect" in name else 1.5) * steps[0], steps
