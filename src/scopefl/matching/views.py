"""Short text and HTML views, so that any result can be read at a prompt or in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import NamedTuple

from scopefl.matching.arrays.sides import Name

MAX_ROWS = 10
MAX_ITEMS = 8


class Table(NamedTuple):
    """A table to show: the first ``limit`` of its ``total`` rows."""

    header: Sequence[str]
    rows: Iterable[Sequence[str]]
    total: int = 0
    limit: int = MAX_ROWS


class Viewable(ABC):
    """A result that shows itself as text at a prompt, and as HTML in a notebook."""

    @abstractmethod
    def _view(self) -> tuple[str, list[Table]]:
        """Return a headline, and the tables under it."""

    def __repr__(self) -> str:
        headline, tables = self._view()
        return "\n\n".join([headline, *filter(None, map(_as_text, tables))])

    def _repr_html_(self) -> str:
        headline, tables = self._view()
        # Without these classes, a notebook typesets whatever lies between two dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(headline)}</strong></p>"
            '<div style="display:flex;flex-wrap:wrap;gap:1em 3em;align-items:flex-start">'
            f"{''.join(map(_as_html, tables))}</div></div>"
        )


def shown(name: Name | None) -> str:
    """Return a name on one line, with no control characters for a terminal to act on."""
    text = "unmatched" if name is None else str(name)
    return text if text.isprintable() else repr(text)


def listed(items: Iterable[Name], total: int, separator: str = ", ") -> str:
    """Join the first few of ``total`` items, and count the rest."""
    text = separator.join(map(shown, islice(items, MAX_ITEMS))) or "none"
    return f"{text} and {total - MAX_ITEMS:,} more" if total > MAX_ITEMS else text


def _clipped(table: Table) -> tuple[list[Sequence[str]], str]:
    rest = table.total - table.limit
    return list(islice(table.rows, table.limit)), f"and {rest:,} more" if rest > 0 else ""


def _as_text(table: Table) -> str:
    rows, more = _clipped(table)
    if not rows:
        return ""
    lines = [table.header, *rows] if table.header else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return f"{text}\n{more}".rstrip()


def _as_html(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        style = "text-align:left;padding:0.2em 0.8em"
        return f"<tr>{''.join(f'<{tag} style={style!r}>{escape(c)}</{tag}>' for c in cells)}</tr>"

    rows, more = _clipped(table)
    if not rows:
        return ""
    body = "".join(line("td", row) for row in rows)
    caption = (
        f'<caption style="caption-side:bottom;text-align:left;padding:0.2em 0.8em">{more}</caption>'
        if more
        else ""
    )
    head = f"<thead>{line('th', table.header)}</thead>" if table.header else ""
    return f'<table style="margin:0">{caption}{head}<tbody>{body}</tbody></table>'
