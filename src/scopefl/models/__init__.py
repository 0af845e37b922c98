"""The models that a run can train, and the checks that one must pass."""
