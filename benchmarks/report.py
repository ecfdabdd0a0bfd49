"""Markdown tables, printed a row at a time."""

import math


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    def shown(cell):
        if not isinstance(cell, float):
            return str(cell)
        return f"{cell:.3g}" if abs(cell) < 999 else f"{cell:,.0f}"

    print(f"| {' | '.join(map(shown, cells))} |", flush=True)


def rate(hits, runs):
    """A share in per cent, with its standard error."""
    share = hits / runs
    return f"{100 * share:.1f} ± {100 * math.sqrt(share * (1 - share) / runs):.1f}%"


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"
