"""What stands beside the numbers of a column: a unit, a multiple such as K, or a mark."""

import re
from collections import Counter

from jaxcpd.files.numbers import is_number

SUFFIXED = re.compile(
    r"([<>~≈≤≥*]?)\s*([-+\N{MINUS SIGN}]?[$€£¥]?[\d.,]*\d)"
    r"(?:\s*([^\d\s,;.:|/-][^\d,;|\t]{0,11}[23]?))?"
)
MULTIPLES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "mn": 1e6, "B": 1e9, "bn": 1e9, "T": 1e12}
SECONDS = {"ns": 1e-9, "µs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "mins": 60, "h": 3600}
PREFIXES = {
    "": 1,
    "n": 1e-9,
    "µ": 1e-6,
    "u": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
PREFIXES |= {"T": 1e12, "Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}


def with_suffix(cell: str) -> tuple[str, str] | None:
    """Return the number in a cell such as "12 kg", "7.5*" or "<0.1", and what stands beside it."""
    match = SUFFIXED.fullmatch(cell)
    return (match[2], match[1] + (match[3] or "")) if match and is_number(match[2]) else None


def factors_of(suffixes: Counter[str]) -> tuple[dict[str, float], str]:
    """Return what each suffix multiplies its numbers by, and the unit that they then have.

    Plain numbers count as the suffix "". Suffixes that get no factor are marks.
    """
    words = Counter({x: count for x, count in suffixes.items() if re.match(r"[^\W_]|°", x)})
    if words.keys() <= MULTIPLES.keys():
        return {x: MULTIPLES[x] for x in ("", *words)}, ""
    if suffixes[""] > words.total():
        return {"": 1}, ""
    usual = words.most_common(1)[0][0]
    bases = (usual[len(prefix) :] for prefix in reversed(PREFIXES) if usual.startswith(prefix))
    families = [
        {prefix + base: size for prefix, size in PREFIXES.items()} for base in bases if base
    ]
    for sizes in (SECONDS, *families):
        if words.keys() <= sizes.keys():
            unit = min(words, key=sizes.__getitem__)
            return {"": 1} | {x: sizes[x] / sizes[unit] for x in words}, unit
    return {"": 1, usual: 1}, usual
