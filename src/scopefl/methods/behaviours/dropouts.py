"""Clients that drop out after they are selected."""

from scopefl.methods.behaviours.interface import Turn


def dropouts(turn: Turn) -> None:
    """Send nothing."""
    return
