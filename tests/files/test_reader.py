import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxcpd.files import Reading, bulk, packing, read_series, text

DAYS = pd.date_range("2024-01-10", periods=8)
VALUES = np.column_stack([np.arange(8) ** 2 * 0.25 - 3.5, 1200.5 + 100 * np.arange(8) ** 2])
FRAME = pd.DataFrame(VALUES, DAYS.rename("date"), ["température", "sales"])
CLEAN = FRAME.to_csv()
HEADER, _, BODY = CLEAN.partition("\n")

SAVED_FORMS = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "tabs": FRAME.to_csv(sep="\t").encode(),
    "decimal commas": FRAME.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y").encode(),
    "declared separator": ("sep=;\n" + FRAME.to_csv(sep=";")).encode(),
    "quoted": FRAME.to_csv(quoting=1).encode(),
    "thousands": FRAME.map("{:,.2f}".format).to_csv().encode(),
    "titles": ("Quarterly report\nExported 2024-02-01,,\n\n" + CLEAN).encode(),
    "units": f"{HEADER}\n,°C,EUR\n{BODY}".encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n", 3).encode(),
    "total": (CLEAN + "Total,7,23604\n").encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "american dates": FRAME.to_csv(date_format="%m/%d/%Y").encode(),
    "month names": FRAME.to_csv(date_format="%d %b %Y").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(str(tmp_path / "file"), Reading(**options))

    return read


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return file.getvalue()


def assert_is_the_clean_table(series):
    np.testing.assert_array_equal(series.X, VALUES)
    assert list(series.X.columns) == list(FRAME.columns) and list(series.X.index) == list(DAYS)
    assert any("'date' is time" in note for note in series.notes)


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_clean_table(read, form):
    assert_is_the_clean_table(read(SAVED_FORMS[form]))


def test_workbooks_and_parquet(read):
    assert_is_the_clean_table(read(workbook(notes=pd.DataFrame(), data=FRAME)))
    assert_is_the_clean_table(read(FRAME.to_parquet()))
    with pytest.raises(ValueError, match="Choose one, such as sheet='a'"):
        read(workbook(a=FRAME + 1, b=FRAME))
    assert_is_the_clean_table(read(workbook(a=FRAME + 1, b=FRAME), sheet="b"))


def test_dates_across_a_daylight_saving_change(read):
    hours = pd.date_range("2024-03-30 20:00", periods=12, freq="h", tz="Europe/Paris", name="date")
    assert (read(pd.Series(np.arange(12.0) ** 2, hours, name="x").to_csv()).X.index == hours).all()


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_pyarrow_reads_as_we_do_or_stands_back(read, form, monkeypatch):
    monkeypatch.setattr(text, "SMALL_TEXT", 10)
    monkeypatch.setattr(bulk, "SAMPLED_BYTES", 10)
    monkeypatch.setattr(bulk, "FEWEST_ROWS", 2)
    monkeypatch.setattr(bulk, "FEWEST_LINES", 4)
    assert_is_the_clean_table(read(SAVED_FORMS[form]))


def test_no_header_and_a_counting_index(read):
    np.testing.assert_array_equal(read(BODY).X, VALUES)
    np.testing.assert_array_equal(read(pd.DataFrame(VALUES).to_csv()).X, VALUES)


def test_columns_left_out_are_named(read):
    series = read(FRAME.assign(shop="north").to_csv(), response=("sales",))
    assert list(series.X.columns) == ["température"] and series.y.name == "sales"
    assert any("'shop'" in note for note in series.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of numbers"),
        (CLEAN.replace("1600.5", "#DIV/0!"), "Line 4, column 'sales': '#DIV/0!'"),
        ("a;b\n1.234;5\n2;6\n3.456;8\n", "could be 1.234 or 1234.*decimal=','"),
        ("1,05\n2,5\n3,25\n4\n", "two columns or one with decimal commas"),
        (b"\x1f\x8b\x08\x00\x00\x00", "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_doubtful_files_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_large_files_are_refused_before_they_are_read(read, monkeypatch):
    monkeypatch.setattr(packing, "LARGEST_TEXT", 1000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 5000)
    for content in (CLEAN * 9, packed.getvalue(), gzip.compress(b" " * 5000)):
        with pytest.raises(ValueError, match=r"limit for text and workbooks is 1\.0 kB"):
            read(content)
