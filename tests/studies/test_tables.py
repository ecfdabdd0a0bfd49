import json
import sqlite3
from contextlib import closing
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from tests.support import compilations

DESIGN = partial(cpd.simulate.mean, n=60, changes=1)


def middle(X):
    return [len(X) // 2]


def fussy(X):
    if X[0, 0] > 0.5:
        raise ArithmeticError("too large")
    return middle(X)


def first_value(X):
    return [1 + int(abs(X[0, 0]) * 1000) % 50]


def keyed(key):
    return jax.random.normal(key, (60, 1)), [30]


def test_a_grid_gives_a_column_of_numbers_for_each_parameter():
    grid = {"n": [40, 80], "size": [0.5, 2.0]}
    table = cpd.study(DESIGN, lambda X: [20], grid=grid, replications=2)
    assert table[["n", "size"]].values.tolist() == [[40, 0.5], [40, 2], [80, 0.5], [80, 2]]
    assert table.hausdorff.tolist() == [0, 0, 20, 20]
    for bad in {"n": 5}, {"n": []}, {"n": [5, 5]}, {"seed": [1]}, {"sise": [1]}:
        with pytest.raises(ValueError, match="grid"):
            cpd.study(DESIGN, middle, grid=bad)


def test_each_replication_can_be_had_and_drawn_again():
    each = cpd.study(DESIGN, [middle, first_value], replications=6, per_replication=True)
    means = cpd.study(DESIGN, [middle, first_value], replications=6)
    assert each.groupby("method", sort=False).hausdorff.mean().tolist() == means.hausdorff.tolist()
    last = each.iloc[-1]
    assert abs(first_value(DESIGN(seed=last.seed).X)[0] - 30) == last.hausdorff


def test_a_replication_that_raises_is_named_or_counted(tmp_path):
    run = partial(cpd.study, {"steps": DESIGN}, [fussy, middle], replications=12)
    each = run(errors="count", per_replication=True).query("method == 'fussy'")
    assert each.failed.tolist() == [DESIGN(seed=seed).X[0, 0] > 0.5 for seed in each.seed]
    with pytest.raises(
        ArithmeticError, match=f"fussy on the design steps.*{each[each.failed].seed.iloc[0]}"
    ):
        run()
    for _ in range(2):
        table = run(errors="count", checkpoint=tmp_path / "study.db")
        assert table.failed.tolist() == [each.failed.sum(), 0] and table.f1.tolist() == [1, 1]


def test_a_design_that_raises_fails_for_every_method():
    def unlucky(seed):
        return DESIGN(seed=seed, size=1 / (seed % 2))

    each = cpd.study(
        unlucky, [middle, first_value], replications=9, errors="count", per_replication=True
    )
    assert (each.failed == (each.seed % 2 == 0)).all() and each.failed.any()


def as_version_2(path):
    """Leave an empty checkpoint of that version, for the same study."""
    with closing(sqlite3.connect(path)) as file, file:
        settings = json.loads(file.execute("SELECT settings FROM study").fetchone()[0])
        designs, methods = settings["designs"], settings["methods"]
        settings["designs"] = [list(designs), *zip(*designs.values(), strict=True)]
        settings["methods"] = [list(methods), list(methods.values())]
        file.executescript("DROP TABLE runs; DROP TABLE facts")
        file.execute("UPDATE study SET version = 2, settings = ?", [json.dumps(settings)])


def test_keyed_draws_do_not_follow_x64_unless_an_old_checkpoint_did(tmp_path):
    run = partial(cpd.study, keyed, first_value, replications=8, per_replication=True)
    single, path = run().hausdorff, tmp_path / "study.db"
    with jax.enable_x64():
        assert np.array_equal(run(checkpoint=path).hausdorff, single)
        as_version_2(path)
        assert not np.array_equal(run(checkpoint=path).hausdorff, single)


def first_row(result, sample):
    return sample.X[0, 0] + len(result) if sample.X[0, 0] > 0 else None


@pytest.mark.parametrize("design", [DESIGN, keyed])
def test_a_metric_of_the_users_gets_a_mean_and_a_standard_error(design):
    metrics = {"own": first_row, "true_row": lambda result, sample: sample.change_points[0]}
    run = partial(cpd.study, design, middle, metrics=metrics, replications=12)
    table, each = run(), run(per_replication=True)
    values = each.own.dropna().to_numpy()
    assert 1 < len(values) < 12 and (values > 1).all() and table.true_row[0] == 30
    assert table.own[0] == pytest.approx(values.mean())
    assert table.own_se[0] == pytest.approx(values.std(ddof=1) / len(values) ** 0.5)


def test_a_bad_metric_is_named():
    with pytest.raises(ValueError, match="'f1', which is a column"):
        cpd.study(DESIGN, middle, metrics={"f1": first_row})
    with pytest.raises(ValueError, match=r"(?s)one number.*the metric 'own'.*replication 0"):
        cpd.study(DESIGN, middle, metrics={"own": lambda result, sample: [1, 2]})


def over(X, level=0.0, size=1):
    return [20, 40][:size] if X[0, 0] > level else []


def test_rejects_and_the_changes_of_each_replication():
    each = cpd.study(DESIGN, over, replications=20, per_replication=True)
    rejects = [DESIGN(seed=seed).X[0, 0] > 0 for seed in each.seed]
    assert each.found.tolist() == [[20] * int(x) for x in rejects] and each.true[0] == [30]
    assert cpd.study(DESIGN, over, replications=20).rejects[0] == np.mean(rejects)


def test_a_grid_runs_over_the_options_of_the_methods_that_take_them():
    grid = {"level": [-9, 9], "size": [3], "method.size": [2]}
    table = cpd.study(DESIGN, [over, middle], grid=grid, replications=2)
    assert table.method.tolist() == ["over", "over", "middle"] and (table["size"] == 3).all()
    assert table.n_changes.tolist() == [2, 0, 1]
    np.testing.assert_array_equal(table.level, [-9, 9, np.nan])


def test_a_checkpoint_grows_by_what_it_lacks(tmp_path, capsys):
    def loud(X, level):
        print(level)
        return over(X, level)

    def calls_for(replications, **grid):
        how = {"grid": grid, "replications": replications, "per_replication": True}
        grown = cpd.study(DESIGN, loud, checkpoint=tmp_path / "study.db", **how)
        levels = capsys.readouterr().out.split()
        fresh = cpd.study(DESIGN, loud, **how)
        capsys.readouterr()
        pd.testing.assert_frame_equal(*(x.drop(columns="seconds") for x in (grown, fresh)))
        return [levels.count("0"), levels.count("1")]

    # Each stored pair of a design and a method is tried once more, for staleness.
    assert calls_for(5, n=[60], level=[0]) == [5, 0]
    assert calls_for(8, n=[60], level=[0]) == [1 + 3, 0]
    assert calls_for(8, n=[60], level=[1, 0]) == [1, 8]
    assert calls_for(6, n=[50, 60], level=[1]) == [0, 6 + 1]


def test_a_metric_is_added_to_a_checkpoint_and_is_then_held_to_its_code(tmp_path):
    run = partial(cpd.study, DESIGN, middle, replications=6, checkpoint=tmp_path / "study.db")
    run()
    fresh = cpd.study(DESIGN, middle, replications=6, metrics=[first_row])
    assert run(metrics=[first_row]).first_row[0] == fresh.first_row[0]
    with pytest.raises(ValueError, match=r"other settings.*metrics: first_row"):
        run(metrics={"first_row": lambda result, sample: 0})


SHIFT = {"row": 30}


def test_a_keyed_design_is_traced_again_when_what_it_reads_has_changed(monkeypatch):
    def design(key):
        return jax.random.normal(key, (60, 1)), (lambda: [SHIFT["row"]])()

    assert cpd.study(design, middle, replications=2).hausdorff[0] == 0
    with compilations() as compiled:
        cpd.study(design, middle, replications=2)
    monkeypatch.setitem(SHIFT, "row", 33)
    assert compiled == [] and cpd.study(design, middle, replications=2).hausdorff[0] == 3
