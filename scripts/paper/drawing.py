"""The draw stage: from the tables to the figures and the verdict."""

from collections.abc import Sequence
from pathlib import Path

from scopefl import InputError
from scopefl.report.drawing import render

from .evidence import Evidence
from .figures import figure_makers
from .verdict import checks_csv, verdict_page

VERDICT = "verdict"


def draw(evidence: Evidence, out: Path, names: Sequence[str] = (), pdf: bool = False) -> None:
    """Write the named figures, or all of them and the verdict."""
    makers = figure_makers(evidence)
    choices = [*makers, VERDICT]
    if unknown := [name for name in names if name not in choices]:
        raise InputError(f"there is no figure {unknown[0]!r}; choose from {', '.join(choices)}")
    (out / "figures").mkdir(parents=True, exist_ok=True)
    for name in names or choices:
        if name == VERDICT:
            _write(out / "verdict.md", current_verdict(evidence).encode())
            _write(out / "verdict.csv", checks_csv(evidence).encode())
        elif figure := makers[name]():
            for kind in ("png", "pdf") if pdf else ("png",):
                _write(out / "figures" / f"{name}.{kind}", render(figure, kind, dpi=200))
        else:
            print(f"Skipped {name}: not measured yet")


def current_verdict(evidence: Evidence) -> str:
    """Return the verdict's page, with the figures that the tables allow."""
    available = [name for name, make in figure_makers(evidence).items() if make()]
    return verdict_page(evidence, available)


def _write(file: Path, content: bytes) -> None:
    file.write_bytes(content)
    print(f"Wrote {file}")
