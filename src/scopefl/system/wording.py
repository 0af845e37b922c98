"""Sorting, listing and counting things for a message."""

from collections.abc import Iterable


def in_order(names: Iterable[str]) -> list[str]:
    """Sort the distinct names, with numbers in numerical order."""
    return sorted(set(names), key=lambda name: (name.zfill(20) if name.isdigit() else name, name))


def some(things: Iterable[object], most: int = 4) -> str:
    """List the first few things and count the rest, as in "a, b and 3 more"."""
    names = [f"{thing!s:.60}" for thing in things]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 run" or "2,000 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
