"""A unit after each number of a column, as in "1203 ms"."""

import re

from jaxcpd.files.dates import is_date
from jaxcpd.files.numbers import is_missing, is_number
from jaxcpd.files.request import Reading

WITH_UNIT = re.compile(r"([-+]?\d[\d.,]*) ?([^\W\d_][^\d,;]{0,11}[23]?|°\w?)")
SECONDS = {"ns": 1e-9, "µs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "mins": 60, "h": 3600}
SAMPLED_ROWS = 40


def strip_units(rows: list[list[str]], reading: Reading) -> None:
    """Leave the bare numbers in `rows`. Durations are brought to one unit."""
    lower = rows[len(rows) // 3 :]
    for j in range(len(rows[0])):
        if is_number(rows[-1][j]):
            continue
        sample = [x[j] for x in lower[:: len(lower) // SAMPLED_ROWS + 1] if not is_missing(x[j])]
        found = [None if is_date(cell) else WITH_UNIT.fullmatch(cell) for cell in sample]
        units = {match[2] for match in found if match}
        if len(sample) < 2 or not all(found) or (len(units) > 1 and not units <= SECONDS.keys()):
            continue
        unit = min(units, key=lambda unit: SECONDS.get(unit, 0))
        for row in rows:
            if match := WITH_UNIT.fullmatch(row[j]):
                row[j] = _in_unit(match[1], match[2], unit) or row[j]
        reading.notes.append(f"Took the unit {unit!r} off the numbers in field {j + 1}.")


def _in_unit(number: str, own: str, unit: str) -> str | None:
    if own == unit:
        return number
    if {own, unit} <= SECONDS.keys() and re.fullmatch(r"[-+]?\d+(\.\d+)?", number):
        return f"{float(number) * SECONDS[own] / SECONDS[unit]:.12e}"
    return None
