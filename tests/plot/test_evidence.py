import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd


def test_the_penalty_path_is_drawn_over_text_labels():
    X = cpd.simulate.mean(n=120, changes=2, size=3).X
    result = cpd.pelt(pd.DataFrame(X, [f"day {i}" for i in range(120)]), penalty=(1, 200))
    *_, last_panel, path = result.plot().axes
    heights = [lines.get_segments()[0][0, 1] for lines in path.collections]
    assert heights == [len(step["change_points"]) for step in result.details.path]
    assert last_panel.get_xticklabels()[-1].get_text() == "day 119"


def test_bayes_factors_are_drawn_against_the_threshold():
    result = cpd.mxpbf(cpd.simulate.mean(n=120, p=2, changes=1, size=9).X, windows=20, alpha=3)
    curve, threshold = result.plot().axes[-1].lines
    assert curve.get_xdata()[curve.get_ydata().argmax()] == 60
    assert threshold.get_ydata()[0] == pytest.approx(np.log(10))
