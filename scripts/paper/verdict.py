"""The page that sets the paper's claims beside the measurements."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

import jinja2

from . import claims, published
from .evidence import Evidence
from .judging import Verdict


class Block(NamedTuple):
    title: str
    conditions: str
    figure: str | None
    tables: list[claims.Table]


def verdict_page(evidence: Evidence, figures: Collection[str]) -> str:
    """``figures`` names those that the tables allow, and so that the page may show."""

    def block(
        tables: Iterable[claims.Table], conditions: str, figure: str = "", title: str = ""
    ) -> Block:
        return Block(title, conditions, figure if figure in figures else None, list(tables))

    studies = [r for r in evidence.comparisons if r.study.dataset in published.ACCURACY]
    fullest, crossed = evidence.fullest, evidence.studies["crossed"]
    topics = {
        "Properties": [
            block(claims.properties(evidence), evidence.describe_audits(), "properties")
        ],
        "Accuracy": [
            block(claims.accuracy(r), r.conditions, f"accuracy_{r.study.name}", r.study.title)
            for r in studies
        ],
        "Convergence": [
            block(claims.convergence(r), r.conditions, title=r.study.title) for r in studies
        ],
        "Reward": [block(claims.reward(fullest), fullest.conditions, "reward")],
        "Latency": [block(claims.latency(fullest), fullest.conditions, "latency")],
        "Mechanism or measure": [block(claims.crossed(crossed), crossed.conditions, "crossed")],
        "Gas": [block(claims.gas(evidence), "", "gas")],
        "Execution time": [
            block(claims.execution_time(evidence), evidence.describe_times(), "execution_time")
        ],
    }
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template("verdict.md.jinja").render(
        topics=topics,
        overview=_overview(topics),
        figures=figures,
        slack=claims.ACCURACY_SLACK,
        targets={r.study.title: r.targets for r in studies if not r.study.subset},
    )


def _overview(topics: dict[str, list[Block]]) -> claims.Table:
    rows = []
    for topic, blocks in topics.items():
        verdicts = [v for block in blocks for table in block.tables for v in table.verdicts]
        link = f"[{topic}](#{topic.lower().replace(' ', '-')})"
        rows.append([link, *(str(verdicts.count(verdict) or "") for verdict in Verdict)])
    return claims.Table(["checks on", *(verdict.value for verdict in Verdict)], rows)
