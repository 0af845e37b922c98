"""An earlier path that ``runner.py`` imports."""

from scopefl.training.state import State

__all__ = ["State"]
