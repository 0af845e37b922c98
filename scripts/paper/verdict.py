"""The page that sets the paper's claims beside the measurements, and the table of all checks."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from pathlib import Path

import jinja2
import pandas as pd

from . import claims
from .claims import Check
from .evidence import Evidence
from .judging import Verdict


def verdict_page(evidence: Evidence, figures: Collection[str]) -> str:
    """Return the page in Markdown. ``figures`` names the figures that it may show."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template("verdict.md.jinja").render(
        cells=partial(cells, claims.all_checks(evidence)),
        evidence=evidence,
        figures=figures,
        slack=claims.ACCURACY_SLACK,
        goal=claims.RACE.goal,
    )


def checks_csv(evidence: Evidence) -> str:
    """Return a CSV file with one row for each check."""
    rows = [(*check[:4], *check.found, check.verdict) for check in claims.all_checks(evidence)]
    columns = [*Check._fields[:4], "measured", "low", "high", "n", "verdict"]
    table = pd.DataFrame(rows, columns=columns).round(4)
    return table.to_csv(index=False, float_format="%g", lineterminator="\n")


def cells(checks: Sequence[Check], spec: str, claim: str, *data: str, case: str = "") -> str:
    """Sum up a claim's checks on some data: the paper's values, ours, and the verdict."""
    own = [c for c in checks if c.claim == claim and c.data in (data or [c.data])]
    own = [check for check in own if case in ("", check.case)]
    if not own:
        raise LookupError(f"there is no check of {claim!r} on {data}")
    measured = [check.found for check in own if check.found.n]
    if len(measured) == 1 and measured[0].low < measured[0].high:
        ours = measured[0].text(spec)
    else:
        ours = _span((found.mean for found in measured), spec)
    cases = {v: dict.fromkeys(check.case for check in own if check.verdict is v) for v in Verdict}
    verdicts = [f"{verdict} ({', '.join(named)})" for verdict, named in cases.items() if named]
    verdict = "; ".join(verdicts) if verdicts[1:] else own[0].verdict
    return f"{_span((round(check.paper, 1) for check in own), 'g')} | {ours} | {verdict}"


def _span(values: Iterable[float], spec: str) -> str:
    """Return the range of some values as text, such as "3 to 15"."""
    known = sorted(value for value in values if not math.isnan(value))
    return " to ".join(dict.fromkeys(format(end, spec) for end in known[:1] + known[-1:])) or "-"
