import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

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


def rows_taken(state):
    return json.loads(state.read_text())["rows"]


def test_a_date_far_in_the_future_costs_no_later_row(watch, tmp_path):
    state, lines = tmp_path / "state.json", LINES.copy()
    lines[20] = "2099" + lines[20][4:]
    watch(lines[:21], "--state", state)
    printed = watch(lines[21:100], "--state", state)
    assert "2099-" in printed.err and "b rose" in printed.out and rows_taken(state) == 99
    assert watch(lines).out == watch(LINES).out


def test_after_a_restart_only_the_rows_that_were_seen_are_skipped(watch, tmp_path):
    state, day = tmp_path / "state.json", LINES[10].split(",")[0]
    same_day = [f"{day},0.{k},0.5,-0.5\n" for k in range(4)]
    watch([*LINES[:11], *same_day[:2]], "--state", state)
    assert "Skipped" not in watch(same_day[2:3], "--state", state).err
    printed = watch([*LINES[:11], *same_day, *LINES[11:15]], "--state", state)
    assert "Skipped lines 2 to 14: already seen" in printed.err and rows_taken(state) == 18


@given(st.lists(st.sampled_from([*LINES[1:9], "1,2\n", "#x,1,2,3\n", "oops\n"]), max_size=12))
@settings(max_examples=10, suppress_health_check=list(HealthCheck))
def test_every_line_is_taken_or_named(watch, tmp_path, lines):
    state = tmp_path / "state.json"
    before = rows_taken(state) if state.exists() else 0
    notes = watch([LINES[0], *lines], "--state", state).err
    spans = re.findall(r"Skipped lines? (\d+)(?: to (\d+))?", notes)
    named = {k for first, last in spans for k in range(int(first), int(last or first) + 1)}
    assert len(named) + rows_taken(state) - before == len(lines)


def test_an_unfinished_line_is_no_reading_and_a_wrong_header_stops_it(watch, tmp_path):
    state = tmp_path / "state.json"
    printed = watch([*LINES[:5], LINES[5][:-3]], "--state", state)
    assert "no line end" in printed.err and rows_taken(state) == 4
    for before in ["\n", "# a comment\n"], LINES[:5]:
        assert "'day', 'x'" in watch([*before, "day,x,y,z\n", *LINES[5:]], status=2).err


def test_a_state_of_another_monitor_or_a_cut_one_is_refused_by_name(watch, reference, tmp_path):
    state = tmp_path / "state.json"
    watch(LINES[:9], "--state", state)
    text = state.read_text()
    for flag, value in ("--direction", "up"), ("--seed", 4):
        assert f"another {flag}" in watch([], "--state", state, flag, value, status=2).err
    FRAME[:608].to_csv(reference)
    assert "Resumed" in watch([], "--state", state).err
    (FRAME[:600] + 1).to_csv(reference)
    assert (
        "state.json holds a monitor of another reference"
        in watch([], "--state", state, status=2).err
    )
    assert state.read_text() == text
    state.write_text(text[:999])
    assert "state.json cannot be resumed" in watch([], "--state", state, status=2).err


def test_a_failed_save_closes_its_file_before_it_removes_it(watch, tmp_path, monkeypatch):
    descriptors, unlink = [], Path.unlink

    def full_disk(descriptor):
        descriptors.append(descriptor)
        raise OSError("No space left")

    def as_on_windows(path, missing_ok):
        with pytest.raises(OSError):
            os.fstat(descriptors[0])
        unlink(path)

    monkeypatch.setattr(os, "fsync", full_disk)
    monkeypatch.setattr(Path, "unlink", as_on_windows)
    assert "No space" in watch([], "--state", tmp_path / "state.json", status=2).err
    assert [path.name for path in tmp_path.glob("*state*")] == []


def test_weights_and_a_direction(watch, reference):
    frame = FRAME.assign(n=np.tile([1, 100], 400))
    frame[["a", "b", "c"]] = normal(800, 3) / np.sqrt(frame[["n"]].to_numpy())
    frame.loc[DAYS[650] :, "b"] += 0.5
    frame.loc[DAYS[750] :, "c"] -= 0.5
    frame[:600].to_csv(reference)
    lines = frame[600:].to_csv().splitlines(keepends=True)
    (alarm,) = watch(lines, "--weights", "n", "--direction", "down", "--json").out.splitlines()
    assert (json.loads(alarm)["names"], json.loads(alarm)["kind"]) == (["c"], "level")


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
