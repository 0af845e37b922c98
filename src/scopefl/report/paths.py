"""Shortening absolute paths, which would tell a report's readers of the author's machine."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

# A path may follow "hf:" or "KEY=", and a reference such as /my.py:select ends with a name.
_ABSOLUTE = re.compile(r"(?P<lead>(?:[\w.]+=)?(?:hf:|timm:)?)(?P<path>(?:[A-Za-z]:)?[/\\].+)", re.S)


def short_paths(texts: Iterable[str]) -> dict[str, str]:
    """Return each text, with an absolute path in it cut to the last parts that tell it apart.

    ``/home/a/data.csv`` becomes ``data.csv``, or beside ``/home/b/data.csv``, ``a/data.csv``.
    """
    matches = {text: _ABSOLUTE.fullmatch(text) for text in texts}
    parts = {
        text: tuple(re.findall(r"[^/\\]+", match["path"] if match else text))
        for text, match in matches.items()
    }
    shortened = {}
    for text, match in matches.items():
        own = parts[text]
        if not (match and own):
            shortened[text] = text
            continue
        others, kept = {*parts.values()} - {own}, 1
        while kept < len(own) and any(other[-kept:] == own[-kept:] for other in others):
            kept += 1
        shortened[text] = match["lead"] + "/".join(own[-kept:])
    return shortened


def with_short_paths(settings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Shorten the paths in several runs' settings, so that unequal values stay unequal."""
    shortened = short_paths(_texts([list(each.values()) for each in settings]))

    def shorten(value: Any) -> Any:
        if isinstance(value, list):
            return [shorten(each) for each in value]
        return shortened[value] if isinstance(value, str) else value

    return [{key: shorten(value) for key, value in each.items()} for each in settings]


def without_directories(name: str) -> str:
    """Return a name such as ``metrics=/a/my.py:f,/a/my.py:g`` with only the files' names."""
    return ",".join(short_paths([part])[part] for part in name.split(","))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for each in value:
            yield from _texts(each)
