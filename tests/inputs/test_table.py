import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcpd as cpd
from tests.support import found, normal

STEP = normal(40, 2) + 6 * (np.arange(40) >= 15)[:, None]
DAYS = pd.date_range("2024-01-01", periods=40)


def with_cell(value):
    rows = STEP.tolist()
    rows[3][1] = value
    return rows


@pytest.mark.parametrize(
    "convert", [np.asfortranarray, np.ndarray.tolist, jnp.asarray, pd.DataFrame, pl.DataFrame]
)
def test_every_container_gives_the_same_answer(convert):
    assert found(cpd.esac(convert(STEP))) == [15]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(STEP, DAYS, ["a", "b"]),
        pd.DataFrame({"day": DAYS, "a": STEP[:, 0], "b": STEP[:, 1]}),
        pl.DataFrame({"day": DAYS.date.tolist(), "a": STEP[:, 0], "b": STEP[:, 1]}),
    ],
)
def test_dates_and_names_reach_the_result(frame):
    result = cpd.esac(frame)
    assert list(result.times) == [pd.Timestamp("2024-01-16")]
    assert result.to_frame()["columns"][0] == ["a", "b"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_cell(np.nan), r"X has a missing value \(NaN\) at row 3, column 1"),
        (with_cell(None), "missing value.*row 3, column 1"),
        (with_cell(-np.inf), "infinite.*row 3, column 1"),
        (with_cell("high"), "text 'high' at row 3, column 1"),
        (pd.DataFrame(with_cell(np.nan), DAYS, ["a", "b"]), r"2024-01-04.*column 1 \('b'\)"),
        (np.ma.masked_greater([0.0, 9.0], 5), "missing value.*row 1"),
        ([], "X is empty"),
        (np.zeros((4, 2, 2)), "3 dimensions"),
        ([[1, 2], [3]], "1 values in row 1 but 2"),
        (np.ones(4, complex), "complex128"),
        ("data.csv", "must be an array"),
    ],
)
def test_bad_data_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        cpd.esac(data)


def test_the_callers_array_is_left_alone():
    X = STEP.copy()
    cpd.esac(X).residuals()
    np.testing.assert_array_equal(X, STEP)
    assert X.flags.writeable
