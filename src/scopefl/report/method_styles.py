"""A fixed colour, dash and marker for each method, and for each behaviour of clients."""

import zlib
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any, NamedTuple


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
