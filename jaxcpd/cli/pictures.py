"""`--plot`: a picture of one result, or of one for each column."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from jaxcpd.cli import targets
from jaxcpd.methods.result import Result

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
MOST_PANELS = 12


def require_free(picture: Path, source: str, force: bool) -> None:
    if picture.suffix.lower() not in FORMATS:
        raise ValueError(
            f"--plot needs a name that ends in one of {', '.join(FORMATS)}; got {picture}."
        )
    targets.require_free("--plot", picture, source, force)


def save(results: Mapping[str, Result], path: Path) -> tuple[str, ...]:
    """Draw the results, those with changes first. Return the notes on the picture."""
    from matplotlib import pyplot  # slow to import

    from jaxcpd.plot.fonts import FontWarning

    shown = sorted(results.values(), key=lambda result: len(result.change_points) == 0)[
        :MOST_PANELS
    ]
    with warnings.catch_warnings(record=True, action="always", category=FontWarning) as caught:
        if len(shown) == 1:
            figure = shown[0].plot()
        else:
            figure = pyplot.figure(figsize=(10, 1 + 1.8 * len(shown)), layout="constrained")
            for result, axes in zip(shown, figure.subplots(len(shown)), strict=True):
                result.plot(ax=axes)
        figure.savefig(path, dpi=150)
    notes = {str(warning.message) for warning in caught if warning.category is FontWarning}
    if len(shown) < len(results):
        notes.add(f"The plot shows {len(shown)} of the {len(results):,} columns.")
    return tuple(sorted(notes))
