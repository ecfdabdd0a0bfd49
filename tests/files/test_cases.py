"""Tables as people keep them. The files in cases/ are simulated."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import jaxcpd as cpd
from jaxcpd.files import cells
from tests.support import found, normal, run_python

CASES = Path(__file__).parent / "cases"
DAY = pd.Timestamp("2024-02-05")
DAYS = pd.date_range("2024-01-01", periods=60, name="date")
SALES = pd.DataFrame({"sales": (100 + 20 * (DAYS >= DAY) + normal(60)).round(2)}, DAYS)


@pytest.mark.parametrize(
    ("file", "options", "times"),
    [
        *(
            (name, {}, [])
            for name in ("pandas_index.csv", "id_date.csv", "epoch_ts.csv", "year_desc.csv")
        ),
        *((name, {}, [DAY]) for name in ("newest_first.csv", "unsorted.csv", "hash_comments.csv")),
        *((name, {}, [DAY]) for name in ("grafana_ms.csv", "records.json", "three.csv.gz")),
        ("long_stacked.csv", {"by": "store"}, []),
        ("long_interleaved.csv", {"by": "store"}, [DAY]),
        ("years_across.csv", {"transpose": True}, [2005]),
        ("one_line.csv", {"transpose": True}, [35]),
        ("title_lines.csv", {}, [1995]),
        *((name, {}, [DAY]) for name in ("suffix_k_m.csv", "preamble_with_clock.csv")),
        ("escape_in_name.csv", {}, [DAY]),
        ("stair_beside_noise.csv", {}, [30, 60, 90]),
        ("burst.csv", {}, [pd.Timestamp("2020-03-15"), pd.Timestamp("2020-04-26")]),
        ("year_m_d.txt", {}, [pd.Timestamp("2024-01-14")]),
        ("commented_header_sentinels.txt", {"na": [-1, -9.99]}, []),
        ("bins.cnr", {}, ["chr2:1100752"]),
        ("grace.xvg", {}, [0.35]),
        ("scope_side_metadata.csv", {}, [0.14]),
        ("legend_footer.csv", {}, [2012]),
        ("long_repeated_stamps.csv", {"by": "Series"}, [pd.Timestamp("2024-05-04T15:00:15+02:00")]),
        ("many_gap_marks.csv", {"na": "M"}, [pd.Timestamp("2022-02-19")]),
        ("flags_and_provisional.txt", {"na": ["---", "*", "#"]}, [pd.Timestamp("2003-01-01")]),
        ("genes_minutes_across.csv", {"transpose": True}, [340]),
    ],
)
def test_the_right_changes(file, options, times):
    frame = cpd.read(CASES / file, **options)
    assert (
        frame.index.is_monotonic_increasing
        and list(cpd.detect(frame, missing="drop").times) == times
    )


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("long_stacked.csv", "by='store'"),
        ("long_interleaved.csv", "by='store'"),
        ("years_across.csv", "transpose=True"),
        ("long_repeated_stamps.csv", "by='Series'"),
        ("many_gap_marks.csv", "na='M'"),
        ("genes_minutes_across.csv", "transpose=True"),
        ("first_row_stars.csv", r"na='\*\*\*'"),
    ],
)
def test_errors_name_the_option(file, message):
    with pytest.raises(ValueError, match=message):
        cpd.read(CASES / file)


@pytest.mark.parametrize(
    ("file", "shape", "column", "time"),
    [
        ("stray_quote.csv", (60, 1), "load", "2024-01-31"),
        ("hash_in_a_field.csv", (60, 1), "load", "2024-01-31"),
        ("stacked_tables.csv", (50, 2), "Farms", "2003-07-01"),
        ("hours_past_a_day.xlsx", (60, 1), "load", "1 days 06:00:00"),
        ("newest_first_text_index.parquet", (60, 1), "load", "2024-01-31"),
        ("arrow_dates.parquet", (60, 1), "load", "2024-01-31"),
        ("duration_is_no_clock.parquet", (60, 2), "load", "30"),
        ("eeg_no_header_epoch_ms.txt", (50, 2), "1", "09:00:00.189"),
        ("two_header_rows_tickers.csv", (50, 4), "Close ZZB", "2024-04-15"),
        ("units_row_dash.csv", (50, 1), "orders", "2024-01-31"),
        ("codes_row_under_header.csv", (50, 3), "OUTPUT", "2003-07-01"),
        ("dash_means_zero.csv", (50, 2), "Change on previous month", "2003-07-01"),
        ("vmstat_plain.log", (50, 16), "us", "30"),
        ("sar_cpu.txt", (50, 6), "%user", "09:31:00"),
        ("prometheus_query_range.json", (50, 2), "node-a", "2024-05-06 09:30"),
    ],
)
def test_a_column_rises_at_row_30(file, shape, column, time):
    frame = cpd.read(CASES / file)
    assert frame.shape == shape and str(frame.index[30]).startswith(time)
    assert frame[column].iloc[30:].min() > frame[column].iloc[:30].quantile(0.9)


def test_a_dash_is_zero_only_where_the_column_lacks_one():
    path = CASES / "dash_means_zero.csv"
    assert (cpd.read(path).iloc[:, 1] == 0).sum() == cpd.read(path, na="-").isna().sum().sum() == 15
    frame = cpd.read(io.StringIO("x\n" + "3\n1\n-\n2\n1\n" * 9))
    assert frame.x.isna().sum() == 9 and "'-' for a gap" in " ".join(frame.attrs["notes"])


def test_logs_with_pages_and_a_row_for_each_processor():
    banner, names, *rows = (CASES / "vmstat_plain.log").read_text().splitlines(keepends=True)
    pages = [*rows[:7], banner, names, *rows[7:30], banner, names, *rows[30:]]
    assert cpd.read(io.StringIO("".join(pages))).equals(cpd.read(CASES / "vmstat_plain.log"))
    values = normal(20, 3, 2).round(2)
    log = "Linux 6.1.0 (host) \t05/06/24 \t_x86_64_\t(2 CPU)\n"
    for k, readings in enumerate(values):
        log += "\n09:10:30 AM  LINUX RESTART\t(2 CPU)\n" * (k == 10)
        log += f"\n09:{k:02}:00 AM     CPU     %user     %idle\n" * (k % 10 == 0)
        for cpu, (user, idle) in zip(["all", 0, 1], readings, strict=True):
            log += f"09:{k + 1:02}:00 AM{cpu:>8}{user:10.2f}{idle:10.2f}\n"
    log += "Average:        all      1.00      2.00\n"
    with pytest.raises(ValueError, match="by='CPU'"):
        cpd.read(io.StringIO(log))
    np.testing.assert_array_equal(cpd.read(io.StringIO(log), by="CPU"), values.reshape(20, 6))


def test_a_counter_beside_the_dates_is_no_data():
    with pytest.raises(ValueError, match="No column of numbers"):
        cpd.read(pd.DataFrame({"id": range(60), "date": DAYS}))


def test_other_marks_of_gaps():
    frame = cpd.read(CASES / "first_row_stars.csv", na="***")
    assert len(frame) == 41 and frame.isna().sum().sum() == 1
    assert cpd.read(io.StringIO("x\n1.5\n-999.0\n2.5\n"), na=-999).x.isna().tolist() == [0, 1, 0]


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("sales.csv", content)
    return packed.getvalue()


FLAT, CSV = SALES.reset_index(), SALES.to_csv()
SECONDS = (DAYS - pd.Timestamp(0)).total_seconds().astype(int)
FORMS = {
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped(CSV),
    "json lines": FLAT.to_json(orient="records", lines=True, date_format="iso"),
    **{
        f"json {x}": FLAT.to_json(orient=x, date_format="iso")
        for x in ("records", "columns", "split")
    },
    "seconds": FLAT.assign(date=SECONDS).to_csv(index=False),
    "milliseconds": FLAT.assign(date=1000 * SECONDS).to_csv(),
    "digits": SALES.to_csv(date_format="%Y%m%d"),
    "commented header": f"# made up\n# {CSV}# the end\n",
    "units": (SALES.astype(str) + " kg").to_csv(),
    "three fields": FLAT.assign(year=DAYS.year, month=DAYS.month, day=DAYS.day)
    .drop(columns="date")
    .to_csv(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms(form):
    content = FORMS[form]
    frame = cpd.read(io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content))
    assert list(frame.index) == list(DAYS) and frame.to_dict("list") == SALES.to_dict("list")


@given(st.permutations(range(60)))
def test_any_order_of_rows_gives_one_table(order):
    for source in FLAT.iloc[order], io.StringIO(FLAT.iloc[order].to_csv()):
        assert cpd.read(source).to_dict() == SALES.to_dict()


def test_readings_of_one_day_and_doubts_that_change_nothing():
    assert len(cpd.read(SALES.set_axis(DAYS[::2].repeat(2)))) == 60
    frame = cpd.read(io.StringIO("a\tb\n11.691\t5\n12.345\t7\n10.001\t6\n"))
    assert frame.a[0] == 11.691 and "same changes" in " ".join(frame.attrs["notes"])


def test_a_long_plain_file_is_parsed_by_pyarrow(monkeypatch):
    frame = pd.DataFrame(
        normal(3000, 2), pd.date_range("2020", periods=3000, name="day"), ["a", "b"]
    )
    sizes, of_text = [], cells.of_text
    monkeypatch.setattr(
        cells, "of_text", lambda data, how: sizes.append(len(data)) or of_text(data, how)
    )
    assert (
        cpd.read(io.StringIO(frame.to_csv())).to_dict() == frame.to_dict() and max(sizes) < 50_000
    )
    with pytest.raises(ValueError, match="Line 3002, column 'a'"):
        cpd.read(io.StringIO(frame.to_csv() + "2030-01-01,oops,1\n"))


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        (np.arange(60)[::-1], "fall"),
        (np.roll(range(60), 9), "jump back"),
        (np.arange(60) // 2, "repeat"),
    ],
)
def test_python_keeps_the_rows_and_warns(rows, fault):
    with pytest.warns(cpd.AssumptionWarning, match=f"{fault}.*cpd.read"):
        assert found(cpd.pelt(SALES.set_axis(DAYS[rows]))) == [35]


def test_iso_text_labels_the_rows():
    assert list(cpd.pelt(FLAT.astype({"date": str})).times) == [DAY]


@pytest.mark.slow
def test_a_bomb_is_refused_under_a_cap_on_memory(tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1\n" * 25_000_000) * 100)  # 5 GB
    code = f"""
import resource, psutil, jaxcpd.files.columns
cap = psutil.Process().memory_info().vms + (600 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
try:
    jaxcpd.read({str(tmp_path / "bomb.gz")!r})
except ValueError as error:
    print(error)
"""
    assert "limit for text" in run_python(code)


@pytest.mark.slow
def test_work_that_cannot_fit_is_refused_under_a_cap_on_memory(tmp_path):
    np.save(tmp_path / "wide.npy", normal(30, 150_000))
    zeros = pyarrow.table({"x": np.zeros(10**7)})
    with parquet.ParquetWriter(
        tmp_path / "zeros.parquet", zeros.schema, compression="zstd"
    ) as file:
        for _ in range(10):
            file.write_table(zeros)
    code = f"""
import resource, psutil, sys, jax, jaxcpd.cli.run, jaxcpd.files.columns, pyarrow.parquet
jax.numpy.ones(1).block_until_ready()
cap = psutil.Process().memory_info().vms + (900 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
sys.stderr = sys.stdout
for name, model in ("wide.npy", "graphical"), ("zeros.parquet", "mean"):
    assert jaxcpd.cli.main(["detect", {str(tmp_path)!r} + "/" + name, "--model", model]) == 2
"""
    assert run_python(code).count("B of memory and the limit is ") == 2
