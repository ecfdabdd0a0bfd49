"""Random tables, saved with random preambles, footers, separators, forms of time and marks."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from jaxcpd.files import bulk, text
from jaxcpd.messages import UNSET, Option

NAMES = ["sales", "Temp", "flow rate", "CO2", "p95_ms", "Größe", "level", "y", "2m_wind"]
PREAMBLES = [
    [],
    ["Monthly report"],
    ["Station|Somewhere", "Latitude|51.5", "Elevation|25", ""],
    ["# made up", "# 3 sensors, 2024"],
    ["Exported 2024-02-01 10:15", "16:32:30 GMT+0200", "https://example.org/a,b", ""],
    [f"Setting {k}|on" for k in range(90)],
    ["Table 4: Figures by region, 1990 to 2024", "", "Unit|thousands"],
]
FOOTERS = [
    [],
    ["", "Source: a survey of 1,200 households"],
    ["", "Special value", ":|not available"],
    ["(c) 2024 Some Office", "Last update|01.02.2024"],
    ["", "Notes|Text", "1|provisional", "2|revised"],
    ["# the end"],
]
LAYOUTS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%m/%d/%y"]
MARKS = ["M", "*", "---", ":", "..", "n.a.", "#VALUE!", "x"]


def time_fields(rng, n):
    """Return the dates, and some columns that spell them, by name."""
    days = pd.date_range("2019-11-14", periods=n, freq=rng.choice(["D", "7D"]))
    hours, months = (pd.date_range("2019-11-01", periods=n, freq=step) for step in ("h", "MS"))
    forms = [
        (
            days,
            {"Date": days.strftime(str(rng.choice(LAYOUTS)))},
        ),
        (days, {"when": days.strftime("%Y%m%d")}),
        (days, {"A": days.year, "B": days.month, "C": days.day}),
        (days, {"dd": days.day, "mm": days.month, "yyyy": days.year}),
        (months, {"yr": months.year, "mon": months.strftime("%b")}),
        (
            months,
            {
                "Y": months.year,
                "M": months.month,
                "frac": (months.year + (months.month - 0.5) / 12),
            },
        ),
        (hours, {"Date": hours.strftime("%Y-%m-%d"), "Clock": hours.strftime("%H:%M")}),
        (hours, {"stamp": hours.strftime("%Y-%m-%dT%H:%M:%S"), "n": 10 * np.arange(n)}),
        (hours, {"wall": (hours - pd.Timestamp(0)).total_seconds().astype(int), "k": np.arange(n)}),
    ]
    return forms[rng.integers(len(forms))]


def saved_table(seed, n=None):
    """Return a file's text, and the clean table."""
    rng = np.random.default_rng(seed)
    n, p = n or int(rng.integers(40, 90)), int(rng.integers(1, 5))
    index, fields = time_fields(rng, n)
    separator = str(rng.choice([",", ";", "\t", "|", " "]))
    names = [
        name.replace(" ", "_" if separator == " " else " ") for name in rng.choice(NAMES, p, False)
    ]
    values = rng.normal(rng.choice([0, 50, 4000], p), 9, (n, p)).round(rng.choice([0, 1, 2]))
    clean = pd.DataFrame(values, index, names)
    cells = clean.map("{:.10g}".format)
    if rng.random() < 0.5:
        rows = rng.random(n) < rng.choice([0.03, 0.6])
        rows[rng.choice([0, -1])] = True
        cells.iloc[rows, 0], clean.iloc[rows, 0] = rng.choice(MARKS), np.nan
    stamps = [
        [f"{x:.4f}" if isinstance(x, float) else str(x) for x in own] for own in fields.values()
    ]
    if separator == ";" and rng.random() < 0.7:
        cells = cells.replace(r"(\d)\.(\d)", r"\1,\2", regex=True)
    body = np.column_stack([*stamps, cells]).tolist()[:: rng.choice([1, 1, -1])]
    head = [[*fields, *names]] + [[""] * len(fields) + ["mm"] * p] * (
        separator != " " and rng.random() < 0.3
    )
    padding = 12 * (separator == " " and rng.random() < 0.7)
    table = [separator.join(cell.rjust(padding) for cell in row) for row in head + body]
    before, after = (own[rng.integers(len(own))] for own in (PREAMBLES, FOOTERS))
    around = [[line.replace("|", separator) for line in own] for own in (before, after)]
    return rng.choice(["\n", "\r\n"]).join(around[0] + table + around[1]) + "\n", clean


def advice_in(error):
    options = [part for part in error.args[0].parts if isinstance(part, Option)]
    return {option.name: option.value for option in options if option.value is not UNSET}


def read_as_advised(content):
    try:
        return cpd.read(io.StringIO(content, newline=""))
    except ValueError as error:
        return cpd.read(io.StringIO(content, newline=""), **advice_in(error))


def assert_is(frame, clean):
    assert list(frame.columns) == list(clean.columns) and list(frame.index) == list(clean.index)
    np.testing.assert_array_equal(frame, clean)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_each_gives_the_clean_table_or_advice_that_does(first):
    for seed in range(first, first + 100):
        content, clean = saved_table(seed)
        assert_is(read_as_advised(content), clean)


def test_pyarrow_gives_the_same_tables(monkeypatch):
    monkeypatch.setattr(text, "SMALL_TEXT", 3000)
    monkeypatch.setattr(bulk, "SAMPLED_BYTES", 2000)
    tables, parsed = [], bulk.parsed
    monkeypatch.setattr(bulk, "parsed", lambda *given: tables.append(parsed(*given)) or tables[-1])
    for seed in range(40):
        content, clean = saved_table(seed, n=400)
        assert_is(read_as_advised(content), clean)
    assert sum(table is not None for table in tables) >= 25
