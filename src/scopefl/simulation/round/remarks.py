"""An earlier name that ``runner.py`` imports. ``Simulation`` gives its warnings itself."""


def remarks(_world: object, _record: object) -> dict[str, str]:
    """Return nothing."""
    return {}
