import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from tests.support import normal

STEP = normal(40, 2) + 6 * (np.arange(40) >= 15)[:, None]
INDEXES = [
    None,
    pd.date_range("2024-03-20", periods=40, tz="Europe/Oslo"),
    pd.period_range("2020-01", periods=40, freq="M"),
    np.arange(40) / 4,
    [f"row {i}" for i in range(40)],
]


@pytest.mark.parametrize("index", INDEXES)
def test_json_pickle_and_plot_keep_every_kind_of_label(index):
    frame = pd.DataFrame(STEP, index)
    result = cpd.esac(frame)
    stored = cpd.Result.from_json(result.to_json())
    assert stored == result == pickle.loads(pickle.dumps(result))
    assert list(stored.times) == [frame.index[15]]
    assert len(stored.plot(frame).axes) == len(result.plot().axes) - 1 == 2


def test_no_change_is_an_empty_integer_array():
    result = cpd.Result.from_json(cpd.esac(normal(40, 2)).to_json())
    assert result.change_points.dtype == np.int64 and result.change_points.shape == (0,)
    assert "no change" in result.summary() and result.to_frame().empty


def test_nothing_can_be_changed():
    result = pickle.loads(pickle.dumps(cpd.esac(STEP)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.method = "other"
    with pytest.raises(ValueError, match="read-only"):
        result.params[0]["mean"][0] = 1
    with pytest.raises(TypeError, match="cannot be changed"):
        result.settings["refine"] = False


def test_a_large_array_changed_later_is_noticed():
    X = normal(200, 1000)
    result = cpd.esac(X)
    X += 1
    with pytest.raises(ValueError, match="has been changed since"):
        result.residuals()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 99}, "Upgrade"), ({"format": "x"}, "not a result"), ({"details": 1}, "damaged")],
)
def test_foreign_json_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        cpd.Result.from_json(json.dumps(json.loads(cpd.esac(STEP).to_json()) | change))


def test_markup_in_a_name_stays_text():
    result = cpd.esac(pd.DataFrame(STEP, columns=["<script>", r"$\bad$"]))
    assert "<script>" not in result._repr_html_() and "&lt;script&gt;" in result._repr_html_()
    result.plot().canvas.draw()


@pytest.mark.parametrize("points", [[0], [60], [-3], [20, 30]])
def test_json_with_impossible_changes_is_refused(points):
    stored = json.loads(cpd.pelt([0] * 30 + [5] * 30).to_json()) | {"change_points": points}
    with pytest.raises(ValueError, match="damaged"):
        cpd.Result.from_json(json.dumps(stored))
