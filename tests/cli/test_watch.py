import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from jaxcpd.cli import main
from tests.support import normal

DAYS = pd.date_range("2020-01-01", periods=800, name="day")
FRAME = pd.DataFrame(normal(800, 3), DAYS, ["a", "b", "c"]).round(3)
FRAME.loc[DAYS[650] :, "b"] += 9
FRAME.loc[DAYS[750] :, "c"] -= 9
LINES = FRAME[600:].to_csv().splitlines(keepends=True)


@pytest.fixture
def reference(tmp_path):
    FRAME[:600].to_csv(tmp_path / "normal.csv")
    return str(tmp_path / "normal.csv")


@pytest.fixture
def watch(reference, monkeypatch, capsys):
    def watch(lines, *flags, status=0):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("".join(lines).encode())))
        assert main(["watch", reference, "--run-length", "20000", *map(str, flags)]) == status
        return capsys.readouterr()

    return watch


def test_alarms_as_sentences_or_json_and_a_bad_line_is_skipped(watch):
    printed = watch([*LINES[:9], "2021-08-31,1,oops,3\n", *LINES[9:]])
    assert "b rose from" in printed.out and "Skipped line 10: 'oops'" in printed.err
    alarms = list(map(json.loads, watch(LINES[1:], "--json").out.splitlines()))
    assert [(x["change_point"], x["names"]) for x in alarms] == [(50, ["b"]), (150, ["c"])]
    assert pd.Timestamp(alarms[0]["change_time"]) == DAYS[650]
    assert "the reference 'a', 'b', 'c'" in watch(["day,x,y,z\n"], status=2).err


def test_other_line_ends_capitals_and_a_total_row_change_no_alarm(watch):
    lines = [LINES[0].upper(), *LINES[1:], "Total,900,900,900\n", "Mean,900,900,900\n"]
    printed = watch([line.replace("\n", "\r") for line in lines])
    assert printed.out == watch(LINES).out and "it has no date" in printed.err


def test_a_state_resumes_and_another_file_is_never_replaced(watch, reference, tmp_path):
    state = tmp_path / "state.json"
    first, again = (watch(lines, "--state", state).out for lines in (LINES[:100], LINES))
    assert first + again == watch(LINES).out and "c fell" in again
    assert "from_json" in watch(LINES, "--state", reference, status=2).err
    assert np.allclose(cpd.read(reference), FRAME[:600])


@pytest.mark.slow
def test_an_alarm_is_printed_at_once_and_a_kill_leaves_a_whole_state(reference, tmp_path):
    command = [sys.executable, "-m", "jaxcpd", "watch", reference, "--state", tmp_path / "s.json"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdin.write("".join(LINES[:70]))
        process.stdin.flush()
        assert "b rose" in process.stdout.readline()
        process.kill()
    assert cpd.Monitor.from_json((tmp_path / "s.json").read_text()).rows in (0, 69)
