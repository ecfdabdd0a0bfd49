"""What a release offered still works, and what it stored still opens. These tests stay for good."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from tests.released import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
RESULTS = [path for release in RELEASES for path in sorted(release.glob("result_*.json"))]
MONITORS = sorted(Path(__file__).parent.glob("*/monitor.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


def holds(new, old):
    """Whether all that was stored is still there. A later format may add keys."""
    if isinstance(old, dict):
        return all(key == "version" or (key in new and holds(new[key], old[key])) for key in old)
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_every_release_is_guarded():
    assert {"7f6c8ce", "8d72c6d", "ecb7e16"} <= {release.name for release in RELEASES}
    assert len(RESULTS) >= 45 and MONITORS


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_result_opens_whole(path):
    stored = json.loads(path.read_text())
    result = cpd.Result.from_json(path.read_text())
    assert holds(json.loads(result.to_json()), stored)
    assert result.to_frame().change_point.tolist() == stored["change_points"] != []
    assert str(stored["change_points"][0]) in result.summary()


@every_release
def test_a_stored_calibration_opens_and_serves(release):
    stored = recorded(release, "calibration")
    calibration = cpd.Calibration.from_json(json.dumps(stored))
    assert holds(json.loads(calibration.to_json()), stored)
    result = cpd.esac(record.STEP, threshold=calibration)
    assert result.details.penalties.tolist() == stored["penalties"]
    assert result.change_points.tolist() == [25]


@pytest.mark.parametrize("path", MONITORS, ids=lambda path: path.parent.name)
def test_a_stored_monitor_opens_and_goes_on(path):
    monitor = cpd.Monitor.from_json(path.read_text())
    stored = json.loads(path.read_text())
    # The arrays of version 1 are migrated, with a note. tests/monitoring follows what they held.
    migrated = {"baseline", "noise", "grid", "notes", "labelled_rows", "labels"}
    migrated = migrated if stored["version"] == 1 else set()
    assert str(monitor.last_time) == stored["labels"]["times"][-1]
    assert holds(json.loads(monitor.to_json()), {k: stored[k] for k in stored.keys() - migrated})
    assert monitor.notes[: len(stored["notes"])] == tuple(stored["notes"])
    assert record.alarms_of(monitor) == recorded(path.parent, "alarms")["alarms"] != []


@every_release
def test_a_half_finished_study_resumes(release, tmp_path):
    def scores():
        with closing(sqlite3.connect(path)) as file:
            return file.execute("SELECT * FROM scores ORDER BY replication").fetchall()

    path = shutil.copy(release / "study.db", tmp_path)
    before, table = scores(), record.study(path)
    assert len(before) == record.FINISHED and scores() == before
    expected = pd.DataFrame(recorded(release, "study"))
    pd.testing.assert_frame_equal(table[expected.columns], expected)
    with closing(sqlite3.connect(path)) as file:
        computed = file.execute("SELECT DISTINCT replication FROM runs").fetchall()
    assert sorted(computed) == [(i,) for i in range(record.FINISHED, 2 * record.FINISHED)]
    pd.testing.assert_frame_equal(record.study(path), table)


@every_release
def test_a_seed_gives_the_same_samples(release):
    samples = record.samples()
    for name, parts in recorded(release, "samples").items():
        np.testing.assert_allclose(samples[name], parts, rtol=1e-9, err_msg=name)


@every_release
def test_a_seed_gives_the_same_thresholds(release):
    stored = recorded(release, "calibration")
    again = cpd.calibrate(stored["n"], stored["p"], draws=stored["draws"], seed=stored["seed"])
    np.testing.assert_allclose(again.penalties, stored["penalties"], rtol=1e-6)
    before = cpd.Result.from_json((release / "result_mxpbf.json").read_text())
    now = record.CALLS["mxpbf"]()
    alphas = [[curve["alpha"] for curve in x.details.curves] for x in (now, before)]
    np.testing.assert_allclose(*alphas, rtol=1e-4)


@every_release
def test_every_name_takes_its_arguments(release):
    names = record.names()
    assert issubclass(cpd.AssumptionWarning, UserWarning)
    for name, before in recorded(release, "names").items():
        now = names[name]
        positional = [argument for argument in before if argument[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert [argument for argument in before if argument not in now] == [], name
        added = [argument for argument in now if argument not in before]
        assert [argument for argument in added if argument[2] == "required"] == [], name


@every_release
def test_every_flag_is_offered(release):
    offered = recorded(release, "flags")
    assert set(offered["flags"]) <= set(record.flags())
    assert set(offered.get("watch", ())) <= set(record.flags("watch"))


@every_release
@pytest.mark.parametrize("call", [name for name in record.CALLS if not name.startswith("model_")])
def test_a_result_has_its_keys(release, call):
    assert_keys(record.CALLS[call](), release, call)


@every_release
def test_every_model_has_its_keys(release):
    for call in recorded(release, "keys"):
        if call.startswith("model_"):
            assert_keys(record.with_model(call.removeprefix("model_")), release, call)


def assert_keys(result, release, call):
    now = record.keys_of(result)
    for part, keys in recorded(release, "keys").get(call, {}).items():
        assert set(keys) <= set(now[part]), (call, part)
