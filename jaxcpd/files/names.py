"""What a column's name suggests, and which column the user means by a name."""

import re
from collections.abc import Iterable, Sequence

from jaxcpd.messages import Option, listed, printable, worded

UNIT = r"([ _]?[(\[].*|[ _]?(s|ms|us|ns|sec|seconds|millis|utc))?"
TIME_WORDS = "date|datum|fecha|time|zeit|timestamp|datetime|epoch|unix|step|elapsed|mjd|jd"
# A name that is one of these, and any name with one of the time words in it.
TIME = re.compile(
    rf"({TIME_WORDS}|year|jahr|month|week|day|period|t|ts|unix_?time|.*_(date|at|ts|timestamp)){UNIT}",
    re.I,
)
LIKE_TIME = re.compile(rf"(.*[\W_])?({TIME_WORDS}|decimal|iteration|frame)([\W_].*)?", re.I)
POSITION = re.compile(
    r"((chrom|bin|window)[ _.]?)?(start|end|stop|pos|position|bp)|(depth|wavelength|x)" + UNIT, re.I
)
CHROMOSOME = re.compile(r"#?(chr|chrom|chromosome|contig|scaffold|seqnames?)", re.I)
COUNTER = re.compile(r"index|idx|id|row|no\.?|nr|#|unnamed: 0|.*[ _]id", re.I)
# Rows of different sources are different series. Rows of different groups may be one.
SOURCES = "id|store|shop|site|sensor|host|station|device"
SOURCES += "|subject|series|probe|channel|symbol|ticker|metric"
SOURCE = re.compile(rf"(.*[ _])?({SOURCES})([ _]?(id|name|no))?", re.I)
GROUP = re.compile(r"(.*[ _])?(code|key|region|item)", re.I)


def is_of_labels(name: str) -> bool:
    """Tell whether a column that mixes numbers and words holds labels, as chromosomes do."""
    return any(pattern.fullmatch(name) for pattern in (CHROMOSOME, SOURCE, GROUP))


def separated(columns: Sequence[str], given: Iterable[str]) -> list[str]:
    """Commas separate names, unless they are part of one."""
    return [part for name in given for part in ([name] if name in columns else name.split(","))]


def meant_by(columns: Sequence[str], name: str) -> str | None:
    """Return the column of that name, in any case, or at that position."""
    if name in columns:
        return name
    alike = [x for x in columns if printable(x).lower() == name.strip().lower()]
    if not (alike or name.isdecimal()):  # one row of a name that joins several
        alike = [x for x in columns if x.endswith(f" {name}") or x.startswith(f"{name} ")]
    if len(alike) == 1:
        return alike[0]
    return columns[int(name)] if name.isdecimal() and int(name) < len(columns) else None


def matching(columns: Sequence[str], given: Iterable[str]) -> set[str]:
    return set(filter(None, (meant_by(columns, name) for name in separated(columns, given))))


def required(columns: Sequence[str], given: Iterable[str], option: str) -> list[str]:
    matches = []
    for name in separated(columns, given):
        if (column := meant_by(columns, name)) is None:
            message = "{} names {!r}, but the columns are {}."
            raise ValueError(worded(message, Option(option), name, listed(columns, 12)))
        matches.append(column)
    return list(dict.fromkeys(matches))
