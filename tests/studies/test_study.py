import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from jaxcpd import simulate
from jaxcpd.inputs.table import Resident
from tests.support import ROOT

DESIGN = partial(simulate.mean, n=60, changes=1, size=2)


def largest_step(X):
    return [1 + int(abs(np.diff(X[:, 0])).argmax())]


def untimed(table):
    return table.drop(columns="seconds")


def test_the_table_equals_a_plain_loop_whatever_the_chunks():
    table = cpd.study({"steps": DESIGN}, [cpd.pelt, largest_step], replications=9, seed=4)
    seeds = [int(np.random.SeedSequence([4, i]).generate_state(1)[0]) for i in range(9)]
    distances = [cpd.metrics.hausdorff([30], cpd.pelt(DESIGN(seed=s).X), 60) for s in seeds]
    assert table.method.tolist() == ["pelt", "largest_step"]
    assert [table.hausdorff[0], table.hausdorff_se[0]] == pytest.approx(
        [np.mean(distances), np.std(distances, ddof=1) / 3]
    )
    again = cpd.study(
        {"steps": DESIGN}, [cpd.pelt, largest_step], replications=9, seed=4, chunk_size=2
    )
    pd.testing.assert_frame_equal(untimed(table), untimed(again))


def announced(X):
    print(flush=True)
    return largest_step(X)


def resumable(path):
    return cpd.study(DESIGN, announced, replications=400, chunk_size=1, checkpoint=path)


@pytest.mark.slow
def test_a_killed_study_resumes(tmp_path, capsys):
    path = tmp_path / "study.db"
    code = f"from tests.studies.test_study import resumable; resumable({str(path)!r})"
    for lines in (1, 40):
        with subprocess.Popen(
            [sys.executable, "-c", code], stdout=subprocess.PIPE, cwd=ROOT
        ) as process:
            assert all(process.stdout.readline() for _ in range(lines))
            process.kill()
        assert process.returncode == -signal.SIGKILL
    resumed = resumable(path)
    assert 0 < capsys.readouterr().out.count("\n") <= 363
    pd.testing.assert_frame_equal(untimed(resumed), untimed(resumable(None)))


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"margin": 4}, "margin"),
        ({"design": {"d": partial(DESIGN, size=2.1)}}, "designs"),
        ({"methods": {"m": lambda X: [8]}}, "methods"),
    ],
)
def test_a_checkpoint_from_other_settings_is_left_alone(tmp_path, other, named):
    path = tmp_path / "study.db"
    how = {
        "design": {"d": DESIGN},
        "methods": {"m": lambda X: [7]},
        "replications": 3,
        "checkpoint": path,
    }
    cpd.study(**how)
    stored = path.read_bytes()
    with pytest.raises(ValueError, match=f"other settings.*{named}"):
        cpd.study(**how | other)
    assert path.read_bytes() == stored


@pytest.mark.parametrize("text", ["x", "my notes\n" * 200])
def test_another_file_is_not_overwritten(tmp_path, text):
    (path := tmp_path / "notes.txt").write_text(text)
    with pytest.raises(ValueError, match="cannot be used"):
        cpd.study(DESIGN, largest_step, checkpoint=path)
    assert path.read_text() == text


def keyed(key):
    return simulate.mean(n=120, p=2, changes=2, size=1.2, key=key)


@pytest.mark.slow
def test_a_keyed_design_stays_on_the_device_whatever_the_chunks(tmp_path, monkeypatch):
    how = {"design": keyed, "methods": [cpd.esac, cpd.pelt], "replications": 12, "seed": 3}
    on_cpu = cpd.study(**how, chunk_size=4, checkpoint=tmp_path / "study.db")
    assert 0.5 < on_cpu.f1[0] < 1 and on_cpu.hausdorff_se[0] > 0
    pd.testing.assert_frame_equal(on_cpu, cpd.study(**how, checkpoint=tmp_path / "study.db"))
    monkeypatch.setattr(Resident, "__array__", lambda *_, **__: pytest.fail("read on the host"))
    with cpd.backend("accelerator"):
        pd.testing.assert_frame_equal(untimed(cpd.study(**how, chunk_size=6)), untimed(on_cpu))


OPTIONS = {"penalty": 9.0}


def with_options(X):
    return cpd.pelt(X, **OPTIONS)


def test_a_stale_or_cut_off_checkpoint_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "study.db"
    run = partial(cpd.study, DESIGN, with_options, replications=3, checkpoint=path)
    pd.testing.assert_frame_equal(run(), run())
    stored = path.read_bytes()
    monkeypatch.setitem(OPTIONS, "penalty", 9.001)
    with pytest.raises(ValueError, match="stale"):
        run()
    assert path.read_bytes() == stored
    for size in 50, len(stored) // 2, len(stored) - 1:
        path.write_bytes(stored[:size])
        with pytest.raises(ValueError, match="cut off"):
            run()
