"""How figures look: their sizes, axes, legends and fonts, and the style of each method."""

import io
import math
import textwrap
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

COLUMN, PAGE = 3.5, 7.16
"""The widths of one and two columns of a journal, in inches."""

FONT = 8
_LINE_HEIGHT = 0.13
_POINTS_PER_INCH = 72


def wrapped(text: str, width: int = 60) -> str:
    """Wrap a user's text, and keep matplotlib from reading it as mathematics."""
    return textwrap.fill(text, width).replace("$", r"\$")


def new_figure(title: str, note: str, width: float = COLUMN, height: float = 2.4) -> Figure:
    """Return an empty figure with a ``title``, whose plot has a ``width`` and ``height`` in inches.

    ``note`` goes under the plot, so that it stays with the figure wherever that is pasted.
    """
    title, note = wrapped(title, int(width * 13)), wrapped(note, int(width * 19))
    lines = len(f"{title}\n{note}".splitlines())
    figure = Figure(figsize=(width, height + _LINE_HEIGHT * lines), layout="constrained")
    figure.suptitle(title, fontsize=FONT + 1)
    figure.supxlabel(note, fontsize=FONT - 1.5, color="#444444", x=0.01, ha="left")
    return figure


def remove_captions(figure: Figure) -> Figure:
    """Take the title and the note off a figure, for a paper that gives it a caption."""
    lines = len(f"{figure.get_suptitle()}\n{figure.get_supxlabel()}".splitlines())
    for text in (figure.suptitle(""), figure.supxlabel("")):
        text.set(visible=False, in_layout=False)
    figure.set_figheight(figure.get_figheight() - _LINE_HEIGHT * lines)
    return figure


def dress(axes: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    """Give the ``axes`` a report's look, with an ``xlabel``, a ``ylabel`` and a ``title``."""
    axes.set_xlabel(xlabel, fontsize=FONT)
    axes.set_ylabel(ylabel, fontsize=FONT)
    axes.set_title(title, fontsize=FONT)
    axes.tick_params(which="both", labelsize=FONT - 1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E6E6", linewidth=0.5)
    axes.set_axisbelow(True)


def add_legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Name the ``handles`` by their ``labels`` above the ``axes``, where they can hide nothing."""
    figure = axes.get_figure(root=True)
    assert figure
    texts = [wrapped(label, 44) for label in labels]
    longest = max(len(line) for text in texts for line in text.split("\n"))
    # In inches: the axis takes 0.4, a handle with its gaps 0.5, and a letter 0.055.
    room = figure.get_figwidth() / max(len(figure.axes), 1) - 0.4
    columns = max(1, int(room / (0.5 + 0.055 * longest)))
    axes.legend(
        handles,
        texts,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        columnspacing=1,
        borderaxespad=0,
        fontsize=FONT - 1,
        frameon=False,
        handlelength=3.2,
    )
    height = 0.15 * math.ceil(len("\n".join(texts).splitlines()) / columns)
    figure.set_figheight(figure.get_figheight() + height)
    if axes.get_title():
        axes.set_title(axes.get_title(), fontsize=FONT, pad=6 + _POINTS_PER_INCH * height)


def render(figure: Figure, kind: str, dpi: int = 250) -> bytes:
    """Return a ``figure`` as the ``kind`` png, at some ``dpi``, or pdf: always the same bytes."""
    add_fallback_fonts(figure)
    content = io.BytesIO()
    if kind == "pdf":
        with rc_context({"pdf.fonttype": 42}):  # Journals refuse the default, Type 3 fonts.
            figure.savefig(content, format=kind, metadata={"CreationDate": None})
    else:
        figure.savefig(content, format=kind, dpi=dpi)
    return content.getvalue()


class Style(NamedTuple):
    """How a method is drawn. ``linestyle`` and ``marker`` repeat what ``color`` says."""

    color: str
    linestyle: Any
    marker: str

    def line(self, markersize: float = 3.5) -> dict[str, Any]:
        """Return the arguments for ``Axes.plot``, with a ``markersize`` in points."""
        return self._asdict() | {"linewidth": 1.3, "markersize": markersize}


_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 1.2)))
_MARKERS = "os^DvP<X>*"

# The colours are from the palettes of Okabe and Ito, and of Paul Tol for other methods.
STYLES = {
    "ttc": Style("#0072B2", _DASHES[0], "o"),
    "da": Style("#D55E00", _DASHES[1], "s"),
    "ias": Style("#009E73", _DASHES[2], "^"),
    "maaim": Style("#CC79A7", _DASHES[3], "D"),
    "random": Style("#555555", _DASHES[4], "v"),
    "ttc_robust": Style("#E69F00", (0, (8, 1.5)), "P"),
}
_SPARE_COLOURS = ("#332288", "#999933", "#882255", "#56B4E9", "#117733", "#CC6677", "#000000")
_FURTHER_COLOURS = (
    "#8C510A",
    "#FF2E9A",
    "#8A4FFF",
    "#66CC00",
    "#00C8C8",
    "#E8000B",
    "#AAAAAA",
    "#DDD000",
)
_BEHAVIOUR_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", *_SPARE_COLOURS)


def assign_styles(mechanisms: Mapping[str, str]) -> dict[str, Style]:
    """Return a style for each label, given the ``mechanisms`` by label. Up to 21 differ in colour.

    The first variant of a built-in mechanism has its style. The others follow from their labels, so
    that a researcher's method tends to look the same in every report.
    """
    styles: dict[str, Style] = {}
    for label, mechanism in mechanisms.items():
        if mechanism in STYLES and STYLES[mechanism] not in styles.values():
            styles[label] = STYLES[mechanism]
    unused = [style.color for style in STYLES.values() if style not in styles.values()]
    # The colours that are easiest to tell apart are used up first.
    palettes = [each for each in (_SPARE_COLOURS, _FURTHER_COLOURS, unused) if each]
    colours = [colour for palette in palettes for colour in palette]
    taken: set[str] = set()
    for number, label in enumerate(sorted(mechanisms.keys() - styles.keys())):
        if len(taken) == len(colours):
            taken.clear()
        palette = next(each for each in palettes if not taken.issuperset(each))
        start = zlib.crc32(label.encode(errors="replace")) % len(palette)
        colour = next(each for each in (*palette[start:], *palette[:start]) if each not in taken)
        taken.add(colour)
        place = colours.index(colour) + number // len(colours)
        dash = _DASHES[(place + place // len(_MARKERS)) % len(_DASHES)]
        styles[label] = Style(colour, dash, _MARKERS[-1 - place % len(_MARKERS)])
    return {label: styles[label] for label in mechanisms}


def behaviour_styles(kinds: Iterable[str]) -> dict[str, Style]:
    """Return a style for each behaviour. Honest clients are grey circles."""
    others = sorted(set(kinds) - {"honest"})
    looks = zip(others, cycle(_BEHAVIOUR_COLOURS), cycle(_MARKERS[1:]))
    return {"honest": Style("#777777", "-", "o")} | {k: Style(c, "-", m) for k, c, m in looks}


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
