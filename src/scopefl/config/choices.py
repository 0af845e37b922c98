"""The groups in ``configs/``, and the choices in each."""

from functools import cache
from pathlib import Path
from typing import Any

import yaml

from scopefl.methods.kinds import KINDS

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel carries the configs inside the package. In a clone they are at its root.
CONFIGS = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"
)
GROUPS = sorted(entry.name for entry in CONFIGS.iterdir() if entry.is_dir())
PLUGGABLE = ("dataset", *KINDS)
"""The groups that also take a user's own function."""


def choices(group: str) -> list[str]:
    """Return the names of the choices that ship in a group."""
    return sorted(file.stem for file in (CONFIGS / group).glob("*.yaml"))


@cache
def shipped_section(group: str, name: str) -> dict[str, Any]:
    """Return what a shipped choice sets in its own section, or nothing for an unknown name."""
    if name not in choices(group):
        return {}
    content = yaml.safe_load((CONFIGS / group / f"{name}.yaml").read_text("utf-8"))
    # A preset that sets keys of other sections too has its own under the group's name.
    section: dict[str, Any] = content if "name" in content else content[group]
    return section
