"""The groups in ``configs/``, and the choices in each."""

from pathlib import Path

from scopefl.methods.kinds import KINDS

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel carries the configs inside the package. In a clone they are at its root.
CONFIGS = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"
)
GROUPS = sorted(entry.name for entry in CONFIGS.iterdir() if entry.is_dir())
PLUGGABLE = ("dataset", *KINDS)


def choices(group: str) -> list[str]:
    return sorted(file.stem for file in (CONFIGS / group).glob("*.yaml"))
