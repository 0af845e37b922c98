"""Print an experiment's tables, or measure the results that they come from.

    python scripts/experiment.py time                                  # print its tables
    python scripts/experiment.py time --docs                           # put them into the manual
    python scripts/experiment.py time --run grouping [KEY=VALUE ...]   # measure what is missing

An experiment is a folder of scripts/experiments/, whose tables.py defines:

    RESULTS   for each results/NAME.csv, a RecordedStudy, or a function from the
              list of KEY=VALUE to a DataFrame
    TABLES    for each table, a function from the folder of results to Markdown
    FIGURES   optionally, for each docs/figures/NAME.png, a function from that folder to a Figure

A page of the manual includes a table by the line <!-- table: EXPERIMENT/NAME -->.
Results with other settings than the experiment's own go to runs/EXPERIMENT, not to results/.
"""

import argparse
import re
import sys
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType

from experiments.recording import RecordedStudy, record
from result_tables import ROOT, MissingResultsError, write_table

from scopefl import InputError, ScopeflError
from scopefl.report.drawing import render

EXPERIMENTS = Path(__file__).resolve().with_name("experiments")
NAMES = sorted(file.parent.name for file in EXPERIMENTS.glob("*/tables.py"))
INCLUDED_TABLE = re.compile(r"^<!-- table: (\S+) -->\n(?:\n(?:\|.*\n)+)?", re.MULTILINE)

# These keys say where a run happens, and do not change its results.
_RUNTIME_KEYS = re.compile(r"\+*(dataset\.path|device|tracker|executor(\..*)?|hydra[./].*)")


def load_experiment(name: str) -> ModuleType:
    return import_module(f"experiments.{name}.tables")


def manual_pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def include_tables(page: str, tables: Mapping[str, str]) -> str:
    """Return a page's text with each of ``tables`` under the comment that names it."""

    def replacement(found: re.Match[str]) -> str:
        name = found[1]
        return f"<!-- table: {name} -->\n\n{tables[name]}\n" if name in tables else found[0]

    return INCLUDED_TABLE.sub(replacement, page)


def changed_settings(overrides: Iterable[str]) -> str:
    """Return the overrides that can change a result, in order and on one line."""
    changes = [each for each in overrides if not _RUNTIME_KEYS.fullmatch(each.partition("=")[0])]
    return " ".join(sorted(changes))


def measure(
    experiment: ModuleType, names: list[str], overrides: list[str], results: Path, work: Path
) -> None:
    """Write the named CSV files in ``results``. Their run folders go to ``work``."""
    for name in names:
        if name not in experiment.RESULTS:
            choices = ", ".join(["all", *experiment.RESULTS])
            raise InputError(f"there is no result {name!r}; choose from {choices}")
    for name in names:
        source, file = experiment.RESULTS[name], results / f"{name}.csv"
        if isinstance(source, RecordedStudy):
            record(source, file, work / name, *overrides, changes=changed_settings(overrides))
        else:
            write_table(file, source(overrides))
        print(f"{file} is complete\n")


def build_tables(name: str, results: Path) -> dict[str, str]:
    """Return an experiment's tables by their full names. Those that lack results are skipped."""
    tables = {}
    for title, build in load_experiment(name).TABLES.items():
        try:
            tables[f"{name}/{title}"] = build(results)
        except MissingResultsError as error:
            print(f"Skipped {title}: {error}", file=sys.stderr)
    return tables


def update_manual(experiment: ModuleType, tables: Mapping[str, str], results: Path) -> None:
    """Write the tables into the pages that include them, and draw the experiment's figures."""
    for page in manual_pages():
        page.write_text(include_tables(page.read_text("utf-8"), tables), "utf-8")
    for name, draw in getattr(experiment, "FIGURES", {}).items():
        (ROOT / f"docs/figures/{name}.png").write_bytes(render(draw(results), "png", dpi=200))


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="such as dataset.path=")
    parser.add_argument(
        "--run", action="append", default=[], metavar="RESULT", help="a result's name, or all"
    )
    parser.add_argument("--results", type=Path, metavar="DIR", help="results of your own")
    parser.add_argument("--work", type=Path, metavar="DIR", help="default: runs/EXPERIMENT")
    parser.add_argument("--docs", action="store_true", help="update the manual")
    options = parser.parse_intermixed_args(argv)
    if options.overrides and not options.run:
        parser.error("KEY=VALUE changes what --run measures, and --run is not given")

    work = options.work or ROOT / "runs" / options.name
    committed = EXPERIMENTS / options.name / "results"
    results = options.results or (work if changed_settings(options.overrides) else committed)
    if options.docs and results != committed:
        parser.error("the manual shows the experiment's own results, so --docs takes no others")

    experiment = load_experiment(options.name)
    names = list(experiment.RESULTS) if "all" in options.run else options.run
    try:
        measure(experiment, names, options.overrides, results, work)
        tables = build_tables(options.name, results)
        if options.docs:
            update_manual(experiment, tables, results)
    except (ScopeflError, OSError) as error:
        sys.exit(f"error: {error}")
    if not tables and not names:
        sys.exit(f"error: {results} holds no results of {options.name}")
    print(*tables.values(), sep="\n\n")


if __name__ == "__main__":
    main(sys.argv[1:])
