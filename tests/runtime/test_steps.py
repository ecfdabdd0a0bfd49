"""The sequential steps of the accelerator path. They depend on the rows, so those are in full."""

import json

import pytest

from benchmarks.demand import ROWS, TRACED
from tests.support import ROOT, run_python

CODE = """
import json, warnings
from benchmarks.demand import ROWS, TRACED, demand_of
warnings.simplefilter("ignore")
counts = {counts}
print(json.dumps({{
    name: [demand_of((ROWS | TRACED)[name].call(count, p)).steps for count in sizes]
    for name, (p, *sizes) in counts.items()
}}))
"""
# The columns, and the numbers of series or draws, for each row of the table in turn.
SIZES = [(20, 1), (4, 30, 300), (4, 20, 200), (2, 20, 200), (4, 10, 100), (1, 3, 30), (1, 3, 30)]
SIZES += [(4, 2, 20), (20, 1), (20, 1), (20, 1), (1, 8, 128), (4, 20, 200), (1, 3, 30)]


@pytest.mark.slow
def test_steps_are_few_and_do_not_grow_with_the_batch():
    code = CODE.format(counts=dict(zip(ROWS | TRACED, SIZES, strict=True)))
    for name, steps in json.loads(run_python(code, cwd=ROOT)).items():
        assert 0 < max(steps) <= (ROWS | TRACED)[name].most_steps, name
        # In lock step, the series that needs the most rounds of detect's search sets the pace.
        assert steps[-1] <= (3 if "detect" in name else 1.5) * steps[0], (name, steps)
