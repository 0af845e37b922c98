"""The ``scopefl`` command."""
