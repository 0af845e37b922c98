"""Finding installed fonts for the letters that a figure's own font lacks."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text of a figure the further fonts that its letters need.

    A letter that no installed font has stays a box, of which matplotlib warns.
    """
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.findfont(text.get_fontproperties())
            extra = _families_for(frozenset(text.get_text()) - {"\n"}, own)
            text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *extra])])


@cache
def _families_for(letters: frozenset[str], own: str) -> list[str]:
    """Return the families that draw those of some letters which the font ``own`` lacks."""
    missing, families = set(letters) - _drawn_by(own, letters), list[str]()
    for font in _installed() if missing else ():
        found = _drawn_by(font.fname, frozenset(missing))
        if found:
            families.append(font.name)
            missing -= found
        if not missing:
            break
    return families


def _drawn_by(file: str, letters: frozenset[str]) -> set[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _installed() -> Iterator[font_manager.FontEntry]:
    """Yield the installed upright fonts, those without serifs first."""
    # Matplotlib lists the fonts once, and so misses those that were installed later.
    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(file)
    # "Last Resort" has every letter, as a box.
    fonts = (f for f in manager.ttflist if f.style == "normal" and "Last Resort" not in f.name)
    yield from sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name, font.fname))
