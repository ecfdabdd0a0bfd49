import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from jaxcpd.cli import arguments, cache, main
from jaxcpd.inputs.gaps import MISSING
from jaxcpd.methods.catalogue import METHODS
from jaxcpd.search.optimistic import SEARCHES
from tests.support import REFERENCE, ROOT, normal, reference_answer, reference_table, run_python

CASES = ROOT / "tests" / "files" / "cases"
MIXED = str(REFERENCE / "esac_mixed.csv")


@pytest.fixture
def detect(capsys):
    def detect(*arguments, status=0):
        assert main(["detect", *map(str, arguments)]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return detect


def test_csv_and_npy_give_hdcd_answer(detect, tmp_path):
    np.save(tmp_path / "x.npy", reference_table("esac_mixed"))
    for file in (MIXED, tmp_path / "x.npy"):
        printed = json.loads(detect(file, "--json", "--threshold", "paper", "--no-refine"))
        assert printed["change_points"] == reference_answer("esac_mixed")["change_points"]


def test_known_times_a_least_change_and_lines_that_meet(detect, tmp_path):
    rows, file = np.arange(300), tmp_path / "sales.csv"
    sales = 100 + normal(300) + 2 * (rows >= 100) + 9 * (rows >= 200)
    pd.Series(sales, pd.date_range("2024-01-01", periods=300), name="sales").to_csv(file)
    printed = json.loads(detect(file, "--json", "--known", "2024-02-20", "--min-change", "5%"))
    assert printed["change_points"] == [50, 200] and printed["settings"]["known"] == [50]
    assert "given" in detect(file, "--known", "50,100", "--false-alarm", "0.05")
    assert "the slope of sales" in detect(file, "--continuous")


def test_plot_is_written_but_never_over_a_file(detect, tmp_path):
    picture = tmp_path / "out.png"
    detect(MIXED, "--plot", picture)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "--force" in detect(MIXED, "--plot", picture, status=2)


def test_missing_file_is_a_message(detect, tmp_path):
    assert "No such file" in detect(tmp_path / "absent.csv", status=2)


@pytest.fixture
def table(tmp_path):
    X, y, _ = cpd.simulate.linear(n=120, p=2, changes=[50], seed=1)
    frame = pd.DataFrame(
        {"day": pd.date_range("2024-01-01", periods=120), "=a+1": X[:, 0], "b": X[:, 1], "y": y}
    )
    frame.assign(level=X[:, 1] + 9 * (frame.index >= 70), shop="north").to_csv(
        tmp_path / "t.csv", index=False
    )
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    ("flags", "method", "point"),
    [
        ("--columns level", "detect", 70),
        ("--columns level --tested-only", "detect", 70),
        ("--columns level,b --false-alarm 0.001 --seed 3", "detect", 70),
        ("--columns level --intervals wild --noise 1", "binseg", 70),
        ("--columns level --windows 10,20,30 --draws 40", "mxpbf", 70),
        ("--columns level --model quantile --level 0.4 --penalty bic", "pelt", 70),
        ("--columns =a+1 b --response y", "detect", 50),
        ("--columns =a+1 b --response y --method regression_dp", "regression_dp", 50),
    ],
)
def test_flags_pick_the_method(detect, table, flags, method, point):
    result = cpd.Result.from_json(detect(table, "--json", *flags.split()))
    assert result.method == method and cpd.metrics.hausdorff([point], result) <= 2
    assert result.times[0].year == 2024


def test_table_names_what_it_did(detect, table):
    printed = detect(table, "--confidence", 0.9)
    assert all(text in printed for text in ("2024-03-11", "'day' is time", "'shop'", "earliest"))


def test_csv_keeps_a_formula_as_text(detect, monkeypatch):
    rows = "\n".join(["=SUM(A1)", *"0" * 9, *"5" * 9])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(rows.encode())))
    header, row = detect("-", "--csv").splitlines()
    assert header.startswith("change_point,") and row.startswith("9,") and ",'=SUM(A1)," in row


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--threshold paper --penalty 3", "No method takes --penalty, --threshold together"),
        ("--method esac --response y", "esac does not take --response"),
        ("--model linear", "--response"),
        ("--columns c", "the columns are 'day'"),
        ("--model arma --order 1", "order must be (p, q)"),
        ("--plot out.txt", ".png"),
    ],
)
def test_bad_flags_are_named(detect, table, flags, message):
    assert message in detect(table, *flags.split(), status=2)


def test_period_reaches_detect(detect, tmp_path):
    np.save(tmp_path / "x.npy", np.tile([0, 3, 9, 1, 5], 40) + normal(200))
    for flags, periods in (
        ((), [5]),
        (("--period", "none"), []),
        (("--period", 10, "--seed", 1), [10]),
    ):
        assert (
            json.loads(detect(tmp_path / "x.npy", "--json", *flags))["settings"]["periods"]
            == periods
        )


@pytest.mark.parametrize("header", ["sky\n", ""])
def test_a_file_of_labels(detect, tmp_path, header):
    labels = ["sun", "sun", "none", "sun"] * 30 + ["rain", "rain", "sun"] * 40
    (tmp_path / "sky.csv").write_text(header + "\n".join(labels))
    result = cpd.Result.from_json(detect(tmp_path / "sky.csv", "--model", "any", "--json"))
    assert result.shape == (240, 1) and cpd.metrics.hausdorff([120], result) <= 3
    assert set(result.params[0]["shares"][0]) == {"sun", "none", "rain"}


def test_weights_and_exposure_are_columns(detect, tmp_path):
    rng, size = np.random.default_rng(0), np.tile([50, 900], 60)
    counts = rng.binomial(size, np.repeat([0.1, 0.2], 60))
    pd.DataFrame({"k": counts, "share": counts / size, "n": size}).to_csv(
        tmp_path / "t.csv", index=False
    )
    for flags in "share --model binomial --weights n", "k --model poisson --exposure n":
        printed = json.loads(detect(tmp_path / "t.csv", "--json", "--columns", *flags.split()))
        assert cpd.metrics.hausdorff([60], printed["change_points"]) <= 1


def test_each_gives_every_id_its_own_changes(detect, tmp_path):
    table = pd.read_csv(CASES / "long_interleaved.csv")
    table[(table.store == "A") | (table.index > 30)].to_csv(file := tmp_path / "t.csv", index=False)
    assert "--by 'store'" in detect(file, status=2)
    printed = detect(file, "--by", "store", "--each")
    assert "2024-02-05  A rose" in printed and "No change in B." in printed
    stored = json.loads(detect(file, "--by", "store", "--each", "--json"))
    assert {name: x["change_points"] for name, x in stored.items()} == {"A": [35], "B": []}
    assert detect(file, "--by", "store", "--each", "--csv").splitlines()[1].startswith("A,35,")


def test_too_little_data_is_no_answer_and_messages_name_flags(detect, tmp_path):
    assert "--transpose" in detect(CASES / "one_line.csv", status=2)
    gappy = pd.DataFrame({"a": normal(60), "b": np.where(np.arange(60) < 9, normal(60), np.nan)})
    gappy.to_csv(file := tmp_path / "t.csv", index=False)
    assert "Add --each" in detect(file, status=2)
    assert "left 9 of 60 rows" in detect(file, "--missing", "drop", status=2)
    message = detect(file, "--columns", "a", "--n-changes", 50, status=2)
    assert "--n-changes 50" in message and "min_size" not in message


def test_the_first_line_says_what_was_analysed_and_what_chose_the_method(detect, table):
    first = detect(table, "--columns", "level", "--false-alarm", 0.01).splitlines()[0]
    assert first == "level from 2024-01-01 to 2024-04-29 (120 rows): 1 change"
    first = detect(table, "--columns", "level", "--penalty", "bic").splitlines()[0]
    assert first.endswith("1 change, by pelt, which --penalty chose")
    assert "by esac" in detect(table, "--columns", "level", "--noise", "mad", "--false-alarm", 0.05)


def test_csv_ends_with_the_p_value_the_kind_and_both_values(detect):
    row = pd.read_csv(io.StringIO(detect(CASES / "year_m_d.txt", "--csv"))).iloc[0]
    index = cpd.read(CASES / "year_m_d.txt").Index
    assert list(row.index[:4]) == ["change_point", "time", "score", "columns"]
    assert row.p_value < 0.001 and row.kind == "level"
    assert [row.before, row.after] == pytest.approx([index[:35].mean(), index[35:].mean()])


@pytest.mark.parametrize(
    "file", ["flags_and_provisional.txt", "many_gap_marks.csv", "long_repeated_stamps.csv"]
)
def test_advice_works_as_it_is_typed(detect, file):
    advice = re.findall(r"(?:Say|Add) (--.*?)(?:,| to )", detect(CASES / file, status=2))
    assert " rose from " in detect(CASES / file, *shlex.split(" ".join(advice)))


def test_control_characters_are_shown_as_text(detect, tmp_path):
    file, picture = CASES / "escape_in_name.csv", tmp_path / "x.svg"
    for flags in ["--plot", picture], ["--csv"], ["--each"], ["--json"], ["--verbose"]:
        assert not set(detect(file, *flags)) & {"\x1b", "\x07"}
    assert "\x1b" not in detect(file, "--columns", "absent", status=2)
    assert ElementTree.parse(picture).getroot().tag.endswith("svg")


def test_a_name_gets_a_font_that_has_it_or_one_note(detect, tmp_path):
    def notes(name):
        pd.DataFrame({name: normal(40)}).to_csv(file := tmp_path / "t.csv", index=False)
        return detect(file, "--plot", tmp_path / "t.png", "--force").count("No installed font")

    assert (
        notes("\N{HIRAGANA LETTER NO}") == 0
    )  # matplotlib's STIX font has it, and its usual one not
    assert notes("\U0002f800\U0002f801\U00016fe1") == 1


def test_a_plot_of_each_id_and_never_over_the_input(detect, tmp_path):
    source = shutil.copy(CASES / "long_interleaved.csv", tmp_path / "data.svg")
    (link := tmp_path / "link.svg").symlink_to(source)
    assert "input file" in detect(source, "--by", "store", "--plot", link, "--force", status=2)
    detect(source, "--by", "store", "--each", "--plot", picture := tmp_path / "each.svg")
    assert picture.read_text().count('id="axes_') == 2


def test_errors_name_the_flag_that_was_typed(detect, table):
    assert "--confidence must be" in detect(table, "--confidence", 95, status=2)
    assert "limit with --memory" in detect(table, "--memory", "10kB", status=2)


def test_help_lists_what_the_library_has():
    assert (list(METHODS), list(SEARCHES), list(MISSING)) == (
        arguments.METHODS,
        arguments.SEARCHES,
        arguments.MISSING,
    )
    assert arguments.MODELS.split(", ") == ["any", *cpd.models.NAMED]
    code = (
        "import sys, jaxcpd.cli; jaxcpd.cli.arguments.parser().format_help(); print(*sys.modules)"
    )
    assert not {"jax", "numpy"} & set(run_python(code).split())


def test_the_cache_is_private_and_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "LARGEST_CACHE", 25)
    folder = cache._private()
    for age in range(4):
        (path := folder / f"{age}-cache").write_text("ten bytes.")
        os.utime(path, (1000 - age, 0))
    cache._trim(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["0-cache", "1-cache"]
    folder.chmod(0o777)
    assert cache._private() is None


@pytest.mark.slow
def test_neither_a_damaged_cache_nor_a_closed_pipe_is_an_error(tmp_path):
    command = [
        sys.executable,
        "-m",
        "jaxcpd",
        "detect",
        CASES / "unsorted.csv",
        "--method",
        "esac",
        "--cache",
        tmp_path,
    ]
    first = subprocess.run(command, capture_output=True, check=True)
    assert [path.write_text("damaged") for path in tmp_path.glob("*-cache")]
    again = subprocess.run(command, capture_output=True, check=True)
    assert again.stdout == first.stdout and again.stderr == b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 0


def test_each_ranks_the_series_and_holds_the_false_discoveries(detect, tmp_path):
    values = np.random.default_rng(3).normal(size=(80, 7))
    values[40:, 5:] += [1.3, 5]
    pd.DataFrame(values, columns=list("abcdefg")).to_csv(file := tmp_path / "x.csv", index=False)
    table = cpd.batch(cpd.detect, list(values.T)).to_frame()
    stored = json.loads(detect(file, "--each", "--json"))
    assert list(stored)[:2] == ["g", "f"] and stored["f"]["discovery"]
    assert stored["f"]["q_value"] == pytest.approx(table.q_value[5])
    assert "Among the 7 series" in detect(file, "--each").split("\nf ")[1]
    strict = "--each", "--false-discoveries", table.q_value[5] / 2
    assert re.search("Could be chance.*: f.", detect(file, *strict))
    rows = pd.read_csv(io.StringIO(detect(file, *strict, "--csv")), nrows=2)
    assert rows.series.tolist() == ["g", "f"] and rows.discovery.tolist() == [True, False]
    assert "--each" in detect(file, *strict[1:], status=2)
    assert "needs p-values" in detect(file, *strict, "--method", "pelt", status=2)
