"""Fonts for names in scripts that matplotlib's own font lacks, such as Chinese and Japanese."""

import warnings
from contextlib import suppress
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure
from matplotlib.text import Text

NO_FONT = "No installed font has some characters of the names, so the plot shows ? for them."


class FontWarning(UserWarning):
    pass


def drawable(text: str) -> str:
    """Put ? for the characters that no font has, where matplotlib would warn of each."""
    shown = "".join(x if x.isascii() or _family_with(x) else "?" for x in text)
    if shown != text:
        warnings.warn(NO_FONT, FontWarning, stacklevel=1)  # one place, so it is shown once
    return shown


def with_fallbacks(figure: Figure) -> Figure:
    for text in figure.findobj(Text):
        families = {_family_with(x) for x in text.get_text() if not x.isascii()} - {None}
        if families:
            text.set_fontfamily([*rcParams["font.family"], *sorted(map(str, families))])
    return figure


@cache
def _family_with(character: str) -> str | None:
    usual = font_manager.findfont(font_manager.FontProperties())
    fonts = font_manager.fontManager.ttflist
    for font in sorted(fonts, key=lambda font: (font.fname != usual, font.style != "normal")):
        if ord(character) in _characters(font.fname) and "Last Resort" not in font.name:
            return font.name
    return None


@cache
def _characters(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
