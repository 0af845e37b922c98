"""Imports ``task_of`` from ``metrics``."""

from scopefl.models.metrics import task_of

__all__ = ["task_of"]
