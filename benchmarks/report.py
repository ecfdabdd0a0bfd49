"""Markdown tables, printed a row at a time."""

import math


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def rate(hits, runs):
    """A share in per cent, with its standard error."""
    share = hits / runs
    return f"{100 * share:.1f} ± {100 * math.sqrt(share * (1 - share) / runs):.1f}%"


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"
