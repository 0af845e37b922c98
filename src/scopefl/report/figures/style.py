"""How figures look: their sizes, fonts, axes and legends, at a journal's width."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scopefl.report.figures.fonts import add_fallback_fonts

COLUMN, PAGE = 3.5, 7.16
"""The widths of one and two columns of a journal, in inches."""

FONT = 8
_LINE = 0.13
_POINTS_PER_INCH = 72


def plain(text: str, width: int = 60) -> str:
    """Wrap a user's text, and keep matplotlib from reading it as mathematics."""
    return textwrap.fill(text, width).replace("$", r"\$")


def new_figure(title: str, note: str, width: float = COLUMN, height: float = 2.4) -> Figure:
    """Return an empty figure with a ``title``, whose plot has a ``width`` and ``height`` in inches.

    ``note`` goes under the plot, so that it stays with the figure wherever that is pasted.
    """
    title, note = plain(title, int(width * 13)), plain(note, int(width * 19))
    lines = len(f"{title}\n{note}".splitlines())
    figure = Figure(figsize=(width, height + _LINE * lines), layout="constrained")
    figure.suptitle(title, fontsize=FONT + 1)
    figure.supxlabel(note, fontsize=FONT - 1.5, color="#444444", x=0.01, ha="left")
    return figure


def strip(figure: Figure) -> Figure:
    """Take the title and the note off a figure, for a paper that gives it a caption."""
    lines = len(f"{figure.get_suptitle()}\n{figure.get_supxlabel()}".splitlines())
    for text in (figure.suptitle(""), figure.supxlabel("")):
        text.set(visible=False, in_layout=False)
    figure.set_figheight(figure.get_figheight() - _LINE * lines)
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
    texts = [plain(label, 44) for label in labels]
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
