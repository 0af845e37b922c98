"""``scopefl report``: figures, tables and a web page from run folders."""

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # So that --help need not wait for pandas.
    from scopefl.report import Report


def main(argv: list[str]) -> int:
    """Write the report on some folders, and print what it found."""
    parser = argparse.ArgumentParser(
        prog="scopefl report",
        description="Compare the finished runs of a sweep: PNG and PDF figures, CSV and LaTeX "
        "tables, and one self-contained report.html. Runs are grouped by whatever was swept.",
    )
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a study, a sweep, a run, or a folder of them",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where to write (default: report/ in the first DIR)"
    )
    parser.add_argument(
        "--baseline",
        metavar="METHOD",
        help="show differences from this method (default: random, or else the first)",
    )
    parser.add_argument(
        "--target",
        type=float,
        metavar="ACCURACY",
        help="time the methods to this test accuracy or R², such as 0.72 (default: the baseline's)",
    )
    parser.add_argument(
        "--rename",
        nargs=2,
        action="append",
        metavar=("OLD", "NEW"),
        help="give a method or a world another name; repeat it for more",
    )
    for kind in ("method", "world"):
        parser.add_argument(
            f"--{kind}s",
            nargs="+",
            action="extend",
            metavar=kind.upper(),
            help=f"show only these {kind}s, in this order",
        )
    parser.add_argument(
        "--bare", action="store_true", help="figures without titles and footnotes, for a paper"
    )
    parser.add_argument(
        "--mix-code",
        action="store_true",
        help="average over versions of your code, its files and the starting weights",
    )
    parser.add_argument("--mix-data", action="store_true", help="average over versions of the data")
    arguments = parser.parse_args(argv)

    from scopefl.report import load_report

    report = load_report(
        *arguments.folders,
        baseline=arguments.baseline,
        target=arguments.target,
        mix_code=arguments.mix_code,
        mix_data=arguments.mix_data,
        rename=dict(arguments.rename or []),
        methods=arguments.methods,
        worlds=arguments.worlds,
    )
    show(report, arguments.out or arguments.folders[0] / "report", arguments.bare)
    return 0


def show(report: "Report", folder: Path, bare: bool = False) -> None:
    """Write a report into a folder, and print each method's score and what the report found."""
    page = report.write(folder, bare=bare)
    for setting, outcome in report.outcomes.items():
        _print_scores(report, setting)
        print(textwrap.fill(outcome, 80))
    print(f"The report is {page}")


def _print_scores(report: "Report", setting: str) -> None:
    from scopefl.report.statistics import count_seeds

    methods = report.methods(setting)
    score = next(iter(methods.values())).score
    metric, what = score.final, f"final {score.name}"
    if all(method.by_seed(score.in_time).notna().any() for method in methods.values()):
        metric, what = score.in_time, f"{score.name} within stop.seconds"
    unit = " in %" if score.unit else ""
    print(f"{setting}: {what}{unit}, with 95% intervals")
    runs = report.runs[report.runs["setting"] == setting]
    stalled = runs["method"][runs["warning"] != ""].value_counts()
    width = max(map(len, methods))
    for label, method in methods.items():
        remarks = [count_seeds(method.seeds)]
        if method.failed(metric):
            remarks.append(f"{method.failed(metric)} without a result")
        if label in stalled:
            remarks.append(f"{stalled[label]} did not learn")
        print(f"  {label:<{width}}  {metric.text(method.mean(metric))}  ({'; '.join(remarks)})")
