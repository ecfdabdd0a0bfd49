import sqlite3
from contextlib import closing
from functools import partial

import jax
import numpy as np
import pytest

import jaxcpd as cpd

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
    for bad in {"n": 5}, {"n": []}, {"n": [5, 5]}, {"seed": [1]}:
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


def test_keyed_draws_do_not_follow_x64_unless_an_old_checkpoint_did(tmp_path):
    run = partial(cpd.study, keyed, first_value, replications=8, per_replication=True)
    single, path = run().hausdorff, tmp_path / "study.db"
    with jax.enable_x64():
        assert np.array_equal(run(checkpoint=path).hausdorff, single)
        with closing(sqlite3.connect(path)) as file:
            file.executescript(
                "UPDATE study SET version = 2; DELETE FROM scores; DELETE FROM probes"
            )
        assert not np.array_equal(run(checkpoint=path).hausdorff, single)
