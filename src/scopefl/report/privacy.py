"""The epsilon of private runs, and what it covers."""

from collections.abc import Iterator

from scopefl.report.metrics import EPSILON
from scopefl.report.section import Section
from scopefl.report.tables import Table


def coverage(scope: str, seed: int | None) -> str:
    """Say what a run's epsilon covers, given its ``privacy.scope`` and ``privacy.seed``."""
    text = "for the whole run"
    if scope == "model":
        text = "conditional: for the global models, given who was selected"
    return text if seed is None else f"{text}, and only while the noise's seed is secret"


def privacy_tables(section: Section) -> Iterator[Table]:
    """Yield each method's epsilon, if any method adds noise."""
    settings = section.settings
    if not any(own["privacy.noise"] for own in settings.values()):
        return
    rows = []
    for method in section.methods:
        own = settings[method.label]
        if own["privacy.noise"]:
            epsilon, delta = method.by_seed(EPSILON).max(), own["privacy.delta"]
            covered = coverage(own["privacy.scope"], own.get("privacy.seed"))
            rows.append([method.label, f"{epsilon:.3g}", f"{delta:g}", covered])
        else:
            rows.append([method.label, "no noise", "-", "-"])
    caption = (
        "Differential privacy: the largest epsilon of any one run. "
        "Several runs on the same data give away more than one does."
    )
    yield Table("privacy", caption, ["method", "epsilon", "delta", "what it covers"], rows)
