"""Kinds of table, after the forms of offices, weather services, dashboards and instruments."""

# ruff: noqa: E501  (each kind of table stands on one line)

import io
import json

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from tests.support import normal

N = 48
K, X, Y = np.arange(N), (20 + normal(N)).round(2), (5 + normal(N, seed=1)).round(2)
DAYS = pd.date_range("2023-12-20", periods=N)
MONTHS = pd.date_range("2020-01-01", periods=N, freq="MS")
HOURS = pd.date_range("2024-02-28 03:00", periods=N, freq="h")
ISO = DAYS.strftime("%Y-%m-%d")
TOTALS = np.cumsum(np.random.default_rng(0).poisson(30, N)) + 1000
STARTS = 1000 + np.cumsum(np.random.default_rng(0).integers(400, 900, N))


def rows(template, *columns):
    return "".join(template.format(*cells) + "\n" for cells in zip(*columns, strict=True))


def read(content, **options):
    return cpd.read(io.StringIO(content), **options)


# Each holds X as its only measurement. With it stands the label of its first row.
ONE_SERIES = {
    "day of the year": ("a,b,v\n" + rows("{},{},{}", DAYS.year, DAYS.day_of_year, X), DAYS[0]),
    "month, day, year": (rows("{} {} {} {}", DAYS.month, DAYS.day, DAYS.year, X), DAYS[0]),
    "years of two digits": ("#YY MM DD hh WSPD\n#yr mo dy hr m/s\n" + rows("{:%y %m %d %H} {}", HOURS, X), HOURS[0]),
    "a date and an hour": ("Datum;Std;Wert\n" + rows("{0:%d.%m.%Y};{0:%H};{1}", HOURS, X), HOURS[0]),
    "a date and a clock under one name": ("time v\n" + rows("{} {}", HOURS, X), HOURS[0]),
    "hours in digits": ("STATIONS_ID;MESS_DATUM;TT;eor\n" + rows("  44;{:%Y%m%d%H};{:6};eor", HOURS, X), HOURS[0]),
    "months in digits": ("Date,Value\n" + rows("{:%Y%m},{}", MONTHS, X), MONTHS[0]),
    "a year in its first row only": ("Jahr;Monat;v\n" + rows("{};{:%B};{}", [x.year if x.month == 1 else "" for x in MONTHS], MONTHS, X), MONTHS[0]),
    "quarters": ("Year,Q,gdp\n" + rows("{},{},{}", 2000 + K // 4, K % 4 + 1, X), pd.Timestamp("2000")),
    "quarters, newest first": ("p,v\n" + rows("{} Q{},{}", (2000 + K // 4)[::-1], (K % 4 + 1)[::-1], X[::-1]), "2000 Q1"),
    "decimal years": (rows("{:.3f}\t{}", MONTHS.year + MONTHS.day_of_year / 365.25, X), 2020.003),
    "years with gaps": ("when,v\n" + rows("{},{}", 1900 + K + K // 10, X), 1900),
    "a clock beside a step": ("Wall time,Step,Value\n" + rows("{},{},{}", 1.7e9 + TOTALS, 50 * K, X), pd.Timestamp(1.7e9 + TOTALS[0], unit="s")),
    "parts beside a date": ("d,a,b,weekday,v\n" + rows("{},{},{},{},{}", ISO, DAYS.month, DAYS.day, DAYS.day_of_week, X), DAYS[0]),
    "bins without names": (rows("chr{}\t{}\t{}\t{}", 1 + K // 24, STARTS, STARTS + 300, X), f"chr1:{STARTS[0]}"),
    "bins that repeat in each chromosome": ("chrom,start,end,v\n" + rows("{},{},{},{}", np.repeat(["1", "2", "X"], 16), 100 * (K % 16), 100 * (K % 16 + 1), X), "1:0"),
    "a logger's four lines of header": ('"TOA5","CR1000","1234"\n"TIMESTAMP","RECORD","T_Avg"\n"TS","RN","Deg C"\n"","","Avg"\n' + rows('"{}",{},{}', HOURS, K, X), HOURS[0]),
    "a line of formats": ("# a\nagency\tdatetime\tq\tcode\n5s\t20d\t14n\t10s\n" + rows("USGS\t{}\t{}\tA", ISO, X), DAYS[0]),
    "units below the name of the time": ("time,v\nUTC,degree_C\n" + rows("{},{}", ISO, X), DAYS[0]),
    "prose above aligned names": ("A star marks a value that is estimated.\n   yyyy  mm      v\n              degC\n" + rows("   {}  {:2}  {:5}", MONTHS.year, MONTHS.month, X), MONTHS[0]),
    "years and quarters above the months": ("Title,v\n" + rows("{},{}", 2020 + K[:4], Y[:4]) + rows("{} Q{},{}", 2020 + K[:16] // 4, K[:16] % 4 + 1, Y[:16]) + rows("{:%Y-%m},{}", MONTHS, X), MONTHS[0]),
    "the same times again": ("day,v\n" + rows("{},{}", ISO, X) + "\nday,v\n" + rows("{},{}", ISO, Y), DAYS[0]),
    "a date in its first row only": ("date,hour,v\n" + rows("{},{:%H:%M},{}", [f"{x:%Y-%m-%d}" * (x.hour == 0 or x == HOURS[0]) for x in HOURS], HOURS, X), HOURS[0]),
    "JSON by date": (json.dumps({"about": {"zone": "UTC"}, "daily": {day: {"v": x} for day, x in zip(ISO, X, strict=True)}}), DAYS[0]),
    "JSON in pairs": (json.dumps({"v": [[day, x] for day, x in zip(ISO, X, strict=True)]}), DAYS[0]),
    "JSON in one record": (json.dumps({"results": [{"id": "m", "times": list(ISO), "v": list(X)}]}), DAYS[0]),
    "signs as units": ("Year,v\n,%\n" + rows("{},{}", 1950 + K, X), 1950),
    "markdown": ("| day | v |\n|---|---|\n" + rows("| {} | {} |", ISO, X), DAYS[0]),
    "a count above": ("48\n" + rows("{:.2f} {}", 0.25 * K, X), 0),
    "the header again": ("Year,v\n" + rows("{},{}", 1950 + K[:20], X[:20]) + "\nYear,v\n" + rows("{},{}", 1950 + K[20:], X[20:]), 1950),
    "a smaller table above": ("lat,lon\n51.5,0.1\n\ntime,v\n" + rows("{},{}", ISO, X), DAYS[0]),
    "a summary below": ("t,v\n" + rows("{},{}", K, X) + "Mean,20.1\nMax,22.0\n", 0),
    "sums beside": ("date,v,,,\n" + rows("{},{},,{}", ISO, X, ["mean,20.1", "sd,1.0"] + [","] * (N - 2)), DAYS[0]),
    "a no-break space before a unit": ("date,v\n" + rows("{},{}\xa0°C", ISO, X), DAYS[0]),
    "one column with a unit": ("latency\n" + rows("{} ms", X), 0),
    "decimal commas between spaces": ("t v\n" + rows("{} {}", K / 2, X).replace(".", ","), 0),
}  # fmt: skip


@pytest.mark.parametrize("kind", ONE_SERIES)
def test_time_labels_the_rows_and_nothing_else_is_analysed(kind):
    content, first = ONE_SERIES[kind]
    frame = read(content)
    frame = frame.loc[:, frame.nunique() > 1]
    assert frame.index[0] == first and frame.index.is_unique
    np.testing.assert_array_equal(frame, X[:, None])


@pytest.mark.parametrize("values", [TOTALS, (5e6 * 1.01**K).round(), 1500 + TOTALS // 5])
def test_a_measurement_that_only_rises_is_data(values):
    content = "year,size,v\n" + rows("{},{},{}", 1970 + K, values, X)
    frame = read(content)
    assert list(frame) == ["size", "v"] and "ignore='size'" in " ".join(frame.attrs["notes"])
    assert list(read(content, ignore="size")) == ["v"]
    assert list(read(content, columns="year")) == ["year"]


def test_blank_cells_of_aligned_columns():
    gappy = np.where(K % 5 == 0, np.nan, X)
    frame = read(
        "   t       a       b\n" + rows("{:4}{:8.2f}{:8.2f}", K, gappy, Y).replace("nan", "   ")
    )
    np.testing.assert_array_equal(frame[["a", "b"]], np.column_stack([gappy, Y]))


@pytest.mark.parametrize("name", ["count", "hours", "sales per day"])
def test_a_name_that_could_be_a_unit_is_still_the_name(name):
    assert list(read(f"Shop,North\nwhen,{name}\n" + rows("{},{}", ISO, X))) == [name]
    assert list(read(f"Report\n{name}\n" + rows("{}", X))) == [name]


def test_a_last_row_is_no_total_for_a_word_in_its_name():
    content = "model,v\n" + rows("phone {}b,{}", K, X)
    assert len(read(content + "Pro Max,3.5\n")) == N + 1
    assert len(read(content + "Grand total,3.5\n")) == N
    assert len(read("day,v\n" + rows("{},{}", ISO, X) + "2024 average,3.5\n")) == N


def test_multiples_and_prefixes():
    assert read("v\n950\n1.5K\n2M\n0.5B\n").v.tolist() == [950, 1500, 2e6, 5e8]
    assert read("t,v\n1,512 KiB\n2,1.5 MiB\n3,2 GiB\n").v.tolist() == [512, 1536, 2**21]


@pytest.mark.parametrize("at", [0, 20, N - 1])
@pytest.mark.parametrize("mark", ["M", "*", ":", "---"])
@pytest.mark.parametrize("template", ["{}", "{},{}"])
def test_a_mark_is_named_wherever_it_stands(at, mark, template):
    content = template.format("a", "b") + "\n" + rows(template, np.where(at == K, mark, X), Y)
    with pytest.raises(ValueError) as caught:
        read(content)
    assert f"na={mark!r}" in str(caught.value)
    np.testing.assert_array_equal(read(content, na=mark).a, np.where(at == K, np.nan, X))


def test_a_value_far_from_the_rest_is_a_likely_gap():
    notes = read("a,b\n" + rows("{},{}", np.where(K % 9, X, -99.9), Y)).attrs["notes"]
    assert any("-99.9 in 'a'" in note and "'b'" not in note for note in notes)


def test_dates_across_the_header_are_dates_only_with_one_reading():
    def across(days):
        return (
            "Province,Country,Lat,"
            + ",".join(days)
            + "\n"
            + rows("{},{},1.5,{}", ["", "x", "y"], "ABB", [",".join(map(str, X[: len(days)]))] * 3)
        )

    frame = read(across([f"4/{day}/23" for day in range(8, 20)]), transpose=True)
    assert frame.index[0] == pd.Timestamp("2023-04-08") and list(frame) == ["A", "x B", "y B"]
    assert read(across([f"4/{day}/23" for day in range(1, 9)]), transpose=True).index[0] == "4/1/23"


LONG = {
    "numbers as ids": ("year,unit,v\n" + rows("{},{},{}", 2000 + K // 2, K % 2 + 7, X), "unit"),
    "times of their own": ("time,sensor,v\n" + rows("{},s{},{}", HOURS, K % 3, X), "sensor"),
    "one after the other": ("t,who,v\n" + rows("{},p{},{}", K % 24 + K // 24 / 7, K // 24, X), "who"),
    "no time": ("subject,v\n" + rows("s{},{}", K // 12, X), "subject"),
    "two columns of ids": ("geo,sex,year,v\n" + rows("g{},s{},{},{}", K // 24, K // 12 % 2, 2000 + K % 12, X), ["geo", "sex"]),
}  # fmt: skip


@pytest.mark.parametrize("kind", LONG)
def test_ids_are_never_pooled(kind):
    content, by = LONG[kind]
    with pytest.raises(ValueError) as caught:
        read(content)
    assert f"by={by!r}" in str(caught.value)
    wide = read(content, by=by)
    assert wide.shape[1] > 1 and sorted(wide.stack().dropna()) == sorted(X)


def test_columns_choose_among_measurements_and_ids():
    content = "day,store,a,b\n" + rows("{},s{},{},{}", ISO[K // 2], K % 2, X, Y)
    assert list(read(content, by="store", columns="b")) == ["s0", "s1"]
    assert read(content, by="store", columns="b,s1").s1.tolist() == Y[1::2].tolist()


def test_a_named_header_or_skipped_lines_choose_the_table():
    content = "t,long\n" + rows("{},{}", K, X) + "\nt,short\n" + rows("{},{}", K[:9], Y[:9])
    assert list(read(content)) == ["long"] and "52 to 60" in read(content).attrs["notes"][1]
    for how in {"skip": N + 1}, {"header_line": N + 3}:
        assert read(content, **how).short.tolist() == Y[:9].tolist()


def test_one_message_names_all_that_is_wrong():
    table = pd.DataFrame([X, Y], ["A", "B"], 1970 + K).astype(object).rename_axis("geo")
    table.iloc[0, 3] = ":"
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        pd.concat([table, table.rename(str.lower)]).to_excel(writer, sheet_name="data")
        pd.DataFrame({"code": [3, 1, 2]}).to_excel(writer, sheet_name="codes")
    with pytest.raises(ValueError, match=r"(?s)3 problems.*sheet='data'.*na=':'.*transpose=True"):
        cpd.read(io.BytesIO(file.getvalue()))
    assert cpd.read(io.BytesIO(file.getvalue()), sheet="data", na=":", transpose=True).shape == (
        N,
        4,
    )
