"""Takes a seat, and sends nothing."""

from scopefl.methods.behaviours.interface import Turn


def dropouts(turn: Turn) -> None:
    return None
