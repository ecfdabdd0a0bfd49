"""What holds for every file: no line is lost, advice works, time runs one way, and names join."""

import datetime
import io

import numpy as np
import pandas as pd
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcpd as cpd
from jaxcpd.files import bulk, text
from tests.files.test_random_tables import advice_in, assert_is, read_as_advised, saved_table
from tests.support import found, normal

N = 40
DAYS = pd.date_range("2024-01-20", periods=N)
VALUES = (20 + normal(N, 2)).round(2)
SEPARATORS = st.sampled_from(",;\t|")


def read(content, **options):
    return cpd.read(io.StringIO(content), **options)


def joined(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def dated(values=VALUES):
    return [[f"{day:%Y-%m-%d}", *row] for day, row in zip(DAYS, values, strict=False)]


def lines_of(frame, kind):
    runs = frame.attrs["lines"]
    return [line for first, last, what in runs if what == kind for line in range(first, last + 1)]


def assert_accounts_for(content, frame):
    runs = frame.attrs["lines"]
    covered = [line for first, last, _ in runs for line in range(first, last + 1)]
    assert covered == list(range(1, len(content.splitlines()) + 1))
    notes = " ".join(frame.attrs["notes"])
    for first, _, what in runs[:8]:
        assert what in ("data", "header", "empty") or (what in notes and str(first) in notes)


@pytest.mark.parametrize("is_long", [False, True])
def test_every_line_is_data_or_header_or_skipped_with_a_reason(is_long, monkeypatch):
    monkeypatch.setattr(text, "SMALL_TEXT", 3000)
    monkeypatch.setattr(bulk, "SAMPLED_BYTES", 2000)
    for seed in range(1000, 1030):
        content, clean = saved_table(seed, n=400 if is_long else None)
        frame = read_as_advised(content)
        assert_accounts_for(content, frame)
        assert len(lines_of(frame, "data")) == len(clean) and len(lines_of(frame, "header")) == 1


FAULTS = {
    "a quote opens the line": lambda row: ['"' + row[0], *row[1:]],
    "a quote opens a number": lambda row: [*row[:-1], f'"{row[-1]}'],
    "a hash opens the line": lambda row: ["#" + row[0], *row[1:]],
    "a hash and a space": lambda row: ["# " + row[0], *row[1:]],
    "a quote spans two lines": lambda row: ['"two\nlines"', *row[1:]],
    "a date in another form": lambda row: [row[0], row[1].replace("-", "_"), *row[2:]],
    "no date": lambda row: [row[0], "", *row[2:]],
}


@pytest.mark.parametrize("is_long", [False, True])
@given(st.sampled_from(list(FAULTS)), st.sets(st.integers(1, N - 2), max_size=3), SEPARATORS)
def test_a_line_that_looks_like_data_is_a_row(is_long, fault, places, separator):
    rows = [["plain", *row] for row in dated()]
    rows = [FAULTS[fault](row) if k in places else row for k, row in enumerate(rows)]
    content = joined([["tag", "day", "a", "b"], *rows], separator)
    with pytest.MonkeyPatch.context() as patch:
        if is_long:
            patch.setattr(text, "SMALL_TEXT", 10)
            patch.setattr(bulk, "SAMPLED_BYTES", 10)
        frame = read(content)
    np.testing.assert_array_equal(frame[["a", "b"]], VALUES)
    assert_accounts_for(content, frame)


@given(st.integers(0, N - 1), st.sampled_from(["about 19.35", "12..5", "#DIV/0!"]), st.booleans())
def test_a_row_with_a_spoilt_number_is_named(at, cell, has_dates):
    rows = (
        dated(VALUES[:, :1]) if has_dates else [[1950 + k, x] for k, x in enumerate(VALUES[:, 0])]
    )
    rows[at][1] = cell
    with pytest.raises(ValueError, match=f"Line {at + 2}, column 'a'"):
        read(joined([["time", "a"], *rows]))


@given(st.integers(1, N), st.sampled_from(";\t|"))
def test_rows_with_another_separator_are_named(at, separator):
    rows = [["day", "a", "b"], *dated()]
    content = joined(rows[:at]) + joined(rows[at : at + 1], separator) + joined(rows[at + 1 :])
    with pytest.raises(ValueError, match=f"Line {at + 1} looks like a row"):
        read(content)


@given(
    st.lists(st.tuples(st.integers(6, N), st.integers(1, 2)), min_size=2, max_size=3),
    st.sampled_from(["dates", "years", "none"]),
    st.booleans(),
)
def test_tables_are_never_joined_and_advice_reaches_each(shapes, time, has_titles):
    content, tables = "", []
    for k, (n, p) in enumerate(shapes):
        table = pd.DataFrame(VALUES[:n, :p] + 10 * k, columns=["cows", "hens"][:p]).round(2)
        if not has_titles:
            table = table.add_suffix(f"_{'xyz'[k]}")
        if time != "none":
            table.index = pd.Index(DAYS[:n] if time == "dates" else range(1980, 1980 + n), name="t")
        content += f"Farm {'ABC'[k]} of the valley\n" * has_titles
        tables.append((content.count("\n") + 1, table))
        content += table.to_csv(index=time != "none") + "\n"
    try:
        frame = read(content)
        message = " ".join(frame.attrs["notes"])
        assert any(frame.to_dict() == table.to_dict() for _, table in tables)
    except ValueError as error:
        message = str(error)
    for line, table in tables:
        assert f"header_line={line}" in message
        assert read(content, header_line=line).to_dict() == table.to_dict()


@pytest.mark.parametrize("seed", range(30))
def test_advice_gives_the_right_table(seed):
    """A table is saved across or long, with marks, and perhaps above a longer one."""
    rng = np.random.default_rng(seed)
    times = [np.arange(1970, 1970 + N), 10 * np.arange(N), DAYS.strftime("%Y-%m-%d")][seed % 3]
    clean = pd.DataFrame(normal(N, 6, seed=seed).round(3), pd.Index(times, name="time"))
    clean = clean.add_prefix("site ")
    cells = clean.astype(object)
    if rng.random() < 0.5:
        at = rng.integers(N), rng.integers(6)
        cells.iloc[at], clean.iloc[at] = rng.choice(["M", "***", "n.a."]), np.nan
    if seed % 2:
        content = cells.T.rename_axis("site").to_csv()
    else:
        long = cells.reset_index().melt("time", var_name="site")
        content = long.sort_values(str(rng.choice(["time", "site"])), kind="stable")
        content = content.to_csv(index=False)
    with pytest.raises(ValueError) as caught:
        read(content)
    frame = read(content, **advice_in(caught.value))
    assert list(frame.columns) == list(clean.columns)
    np.testing.assert_array_equal(frame, clean)


HOURS = pd.to_timedelta(np.arange(N), unit="h")
SECONDS = 1_714_986_000 + np.cumsum(np.random.default_rng(0).integers(1, 900, N))
MONTHS = pd.date_range("2001", periods=N, freq="MS")
TIMES = {
    "ISO text": DAYS.strftime("%Y-%m-%d"),
    "days first": DAYS.strftime("%d/%m/%Y"),
    "months, on their first days": MONTHS.strftime("%m/%d/%Y"),
    "months by name": MONTHS.strftime("%b-%y"),
    "quarters": [f"Q{k % 4 + 1} {2000 + k // 4}" for k in range(N)],
    "a zone by name": DAYS.strftime("%Y-%m-%d %H:%M:%S UTC"),
    "times of day": [f"09:{k:02}:00" for k in range(N)],
    "hours past a day, as text": [f"{3 * k}:00:00" for k in range(N)],
    "elapsed": HOURS,
    "dates": DAYS,
    "Python's dates": DAYS.date,
    "categories": pd.Categorical(DAYS.strftime("%Y-%m-%d")),
    "Arrow's dates": pd.array(DAYS.date, pd.ArrowDtype(pyarrow.date32())),
    "Arrow's times": pd.array(DAYS, pd.ArrowDtype(pyarrow.timestamp("ms"))),
    "uneven epoch seconds": SECONDS,
    "uneven epoch nanoseconds": SECONDS * 10**9,
}
HOLDERS = {
    "a column": lambda frame: frame,
    "an index": lambda frame: frame.set_index("when"),
    "CSV": lambda frame: io.StringIO(frame.to_csv(index=False)),
    "Parquet": lambda frame: io.BytesIO(frame.to_parquet(index=False)),
    "Parquet's index": lambda frame: io.BytesIO(frame.set_index("when").to_parquet()),
    "Arrow": lambda frame: pyarrow.Table.from_pandas(frame, preserve_index=False),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("time", TIMES)
def test_time_runs_one_way(time, holder):
    frame = pd.DataFrame({"a": VALUES[:, 0], "b": VALUES[:, 1], "when": TIMES[time]})
    onward, back = (cpd.read(HOLDERS[holder](x)) for x in (frame, frame[::-1]))
    np.testing.assert_array_equal(onward, VALUES)
    assert_is(back, onward)


@pytest.mark.parametrize("holder", [x for x in HOLDERS if "index" not in x])
@pytest.mark.parametrize("seed", range(4))
def test_a_duration_is_no_clock(holder, seed):
    seconds, has_dates = np.exp(normal(N, seed=seed)).round(2), seed % 2
    frame = pd.DataFrame({"wait": pd.to_timedelta(seconds, unit="s"), "a": VALUES[:, 0]})
    table = cpd.read(HOLDERS[holder](frame.assign(day=DAYS) if has_dates else frame))
    np.testing.assert_allclose(table, np.column_stack([seconds, VALUES[:, 0]]), atol=1e-6)


@pytest.mark.parametrize("kind", [pyarrow.date32(), pyarrow.timestamp("s")])
def test_detect_takes_arrows_dates(kind):
    days = pyarrow.array(DAYS.date).cast(kind)
    table = pyarrow.table({"day": days, "load": VALUES[:, 0] + 9 * (np.arange(N) >= 25)})
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    for data in table, table.to_batches()[0], frame, frame.set_index("day").load:
        assert list(cpd.detect(data).times) == [DAYS[25]]
    assert found(cpd.detect(table["load"])) == [25]


@pytest.mark.parametrize("time", ["ISO text", "Python's dates", "elapsed", "uneven epoch seconds"])
def test_a_method_warns_of_labels_that_fall(time):
    with pytest.warns(cpd.AssumptionWarning, match="fall.*cpd.read"):
        cpd.pelt(pd.Series(VALUES[:, 0], TIMES[time])[::-1])


def test_a_workbook_counts_hours_past_a_day():
    import openpyxl

    book = openpyxl.Workbook()
    for row in [["elapsed", "a"], ["h", "kg"]]:
        book.active.append(row)
    for k in range(N):
        book.active.append([datetime.timedelta(hours=k), VALUES[k, 0]])
    book.save(file := io.BytesIO())
    frame = cpd.read(io.BytesIO(file.getvalue()))
    assert list(frame) == ["a"] and list(frame.index) == list(HOURS)


WORDS = st.lists(
    st.sampled_from(["Close", "Volume", "North", "South", "Rain", "Wind", "QQA", "ZZB", "Exports"]),
    min_size=4,
    max_size=4,
    unique=True,
)
BELOW_THE_NAMES = [
    [],
    ["", "-", "-", "%", "-"],
    ["", "kg", "m/s", "°C", "in (%)"],
    ["", "persons", "persons", "persons", "persons"],
    ["Unit", "tonnes", "litres", "euros", "pieces"],
    ["yyyy-mm-dd", "[t]", "[l]", "2000=100", "EUR"],
    ["UTC", "degrees_north", "bar", "litres per minute", "PSU"],
    ["Transform:", 5, 2, 5, 1],
    ["20d", "14n", "14n", "14n", "14n"],
]


@given(WORDS, st.sampled_from(BELOW_THE_NAMES), st.integers(0, 3), SEPARATORS)
def test_rows_of_names_join_and_units_do_not(words, units, form, separator):
    a, b, x, y = words
    heading = [
        [["Date", a, b, x, y]],
        [["", a, a, b, b], ["Date", x, y, x, y]],
        [["Date", a, "", b, ""], ["", x, y, x, y]],  # merged cells
        [["Price", a, a, b, b], ["Ticker", x, y, x, y], ["Date", "", "", "", ""]],
    ][form]
    values = np.hstack([VALUES, 2 * VALUES])
    frame = read(joined([*heading, *[units] * bool(units), *dated(values)], separator))
    assert list(frame) == ([f"{i} {j}" for i in (a, b) for j in (x, y)] if form else words)
    assert frame.index.name == "Date" and list(frame.index) == list(DAYS)
    np.testing.assert_array_equal(frame, values)
