import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcpd as cpd
from jaxcpd.cli import main
from tests.support import normal

NAMES = ["change_point", "time", "column", "before", "after", "p_value", "q_value"]
X = normal(300, 100) + 1.5 * (np.arange(300) >= 120)[:, None] * (np.arange(100) < 30)
FRAME = pd.DataFrame(X, pd.date_range("2025-01-01", periods=300)).add_prefix("host ")


@pytest.mark.parametrize(("method", "p"), [(cpd.detect, 100), (cpd.esac, 100), (cpd.detect, 3)])
def test_the_table_ranks_the_columns_and_survives_json(method, p):
    result = method(FRAME.iloc[:, -p:] if p > 3 else FRAME.iloc[:, [29, 30, 31]])
    table, moved = result.column_table(), 30 if p > 3 else 1
    assert list(table) == NAMES and len(table) == p and table.p_value.is_monotonic_increasing
    assert set(table.column[:moved]) <= set(FRAME.columns[:30]) and table.q_value[moved] > 0.005
    assert (table.time == FRAME.index[table.change_point]).all()
    np.testing.assert_allclose(table.q_value, stats.false_discovery_control(table.p_value))
    after = FRAME[table.column].iloc[table.change_point[0] :].mean()
    np.testing.assert_allclose(table.after, after, atol=0.1)  # the pass may take fewer rows
    pd.testing.assert_frame_equal(
        cpd.Result.from_json(result.to_json()).column_table(), table, check_freq=False
    )


@pytest.mark.parametrize("method", [cpd.detect, cpd.esac])
def test_the_sentence_counts_the_columns_that_moved(method):
    assert "  30 columns changed" in str(method(X))
    is_later = (np.arange(300) >= 120)[:, None]
    assert "nearly all of 100 columns" in str(method(normal(300, 100) + 0.5 * is_later))
    assert "at least" in str(method(X + 0.25 * is_later * (np.arange(100) >= 60)))


def test_known_noise_gives_the_z_test():
    table = cpd.esac(X, noise=1.0).column_table().sort_values("column")
    z = (X[120:].mean(axis=0) - X[:120].mean(axis=0)) / np.sqrt(1 / 120 + 1 / 180)
    assert table.column.tolist() == list(range(100))
    np.testing.assert_allclose(table.p_value, 2 * stats.norm.sf(abs(z)), rtol=1e-6)


def test_no_change_gives_no_rows_and_no_test_no_p_values():
    quiet = cpd.esac(normal(300, 100)).column_table()
    assert list(quiet) == NAMES and quiet.empty
    table = cpd.pelt(X[:, [40, 0]]).column_table()
    assert table.column.tolist() == [1, 0] and table.q_value.isna().all() and table.after[0] > 1


def test_the_command_prints_it_or_saves_it(tmp_path, capsys):
    source, target = str(tmp_path / "hosts.csv"), str(tmp_path / "moved.csv")
    FRAME.to_csv(source)
    assert main(["detect", source, "--column-table"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert printed.column.tolist() == cpd.detect(FRAME).column_table().column.tolist()
    assert main(["detect", source, "--column-table", target]) == 0
    assert "30 columns changed" in capsys.readouterr().out
    pd.testing.assert_frame_equal(pd.read_csv(target), printed)
    refused = {"exists": [target], "input file": [source, "--force"], "a file to write": ["--json"]}
    for message, flags in refused.items():
        assert main(["detect", source, "--column-table", *flags]) == 2
        assert message in capsys.readouterr().err
