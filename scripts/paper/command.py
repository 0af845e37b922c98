"""Reproduce the figures of the SCOPE-FL paper, and judge its claims."""

import argparse
import sys
from pathlib import Path

from scopefl import InputError, ScopeflError

from .studies import QUICK_STUDIES, STUDIES

ROOT = Path(__file__).resolve().parents[2]
RESULTS, GAS, DOCS = ROOT / "results/paper", ROOT / "results/gas.csv", ROOT / "docs"
DATASETS = dict.fromkeys(study.dataset for study in STUDIES)


def main(argv: list[str]) -> int:
    arguments = _parser().parse_args(argv)
    try:
        arguments.stage(arguments)
    except KeyboardInterrupt:
        print("Interrupted. The same command continues from here.")
        return 130
    except (ScopeflError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="reproduce_paper.py", description=__doc__)
    stages = parser.add_subparsers(metavar="STAGE", required=True)
    tables = argparse.ArgumentParser(add_help=False)
    tables.add_argument(
        "--results",
        type=Path,
        default=RESULTS,
        metavar="DIR",
        help="the tables (default: results/paper)",
    )

    draw = stages.add_parser("draw", parents=[tables], help="draw the figures and the verdict")
    draw.set_defaults(stage=_draw)
    draw.add_argument(
        "names", nargs="*", metavar="FIGURE", help="such as gas or verdict (default: all)"
    )
    draw.add_argument(
        "--out", type=Path, metavar="DIR", help="default: docs, or the given --results"
    )
    draw.add_argument("--pdf", action="store_true", help="write each figure as a PDF too")

    quick = stages.add_parser(
        "quick", help="every stage, small and offline, in a folder of its own"
    )
    quick.set_defaults(stage=_quick)
    quick.add_argument("--out", type=Path, default=ROOT / "runs/paper-quick", metavar="DIR")

    measure = stages.add_parser("measure", parents=[tables], help="time and audit the mechanisms")
    measure.set_defaults(stage=_measure)
    measure.add_argument(
        "only", nargs="?", choices=("time", "properties", "lying"), help="default: all"
    )

    train = stages.add_parser("train", parents=[tables], help="make the runs that the tables lack")
    train.set_defaults(stage=_train)
    names = [study.name for study in STUDIES]
    train.add_argument("--studies", nargs="+", choices=names, default=names, help="default: all")
    train.add_argument("--seeds", nargs="+", type=int, metavar="N", help="default: each study's")
    train.add_argument("--precision", choices=("float32", "bfloat16"), default="float32")
    for name in DATASETS:
        option = f"--{name.replace('_', '-')}"
        train.add_argument(option, type=Path, metavar="PATH", help="a local copy; else downloaded")
    train.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    train.add_argument(
        "--work", type=Path, default=ROOT / "runs/paper", metavar="DIR", help="the run folders"
    )
    train.add_argument("--estimate", action="store_true", help="stop after estimating the time")
    return parser


def _train(arguments: argparse.Namespace) -> None:
    from .training import train

    known = {study.name: study for study in STUDIES}
    plans = [known[name] for name in dict.fromkeys(arguments.studies)]
    if arguments.seeds:
        plans = [plan.changed(seeds=[*dict.fromkeys(arguments.seeds)]) for plan in plans]
    train(
        plans,
        arguments.results,
        arguments.work.absolute(),
        paths={name: getattr(arguments, name) for name in DATASETS},
        precision=arguments.precision,
        workers=arguments.workers,
        estimate_only=arguments.estimate,
    )


def _measure(arguments: argparse.Namespace) -> None:
    from result_tables import write_table

    from .measuring import measure_lying, measure_properties, measure_time
    from .tables import LYING, PROPERTIES, TIMES

    if arguments.only in (None, "time"):
        print("Timing the mechanisms, for about a minute", flush=True)
        write_table(arguments.results / TIMES, measure_time())
    if arguments.only in (None, "properties"):
        print("Auditing the methods, for about a minute", flush=True)
        write_table(arguments.results / PROPERTIES, measure_properties())
    if arguments.only in (None, "lying"):
        print("Letting clients lie, for about two minutes", flush=True)
        write_table(arguments.results / LYING, measure_lying())


def _draw(arguments: argparse.Namespace) -> None:
    from .drawing import draw
    from .evidence import Evidence

    results = arguments.results
    out = arguments.out or (DOCS if results.resolve() == RESULTS.resolve() else results)
    draw(Evidence.read(results, GAS), out, arguments.names, arguments.pdf)


def _quick(arguments: argparse.Namespace) -> None:
    out = arguments.out.resolve()
    if any(out.is_relative_to(kept.resolve()) for kept in (DOCS, RESULTS.parent)):
        raise InputError(f"{out} is for the full results; choose another --out for a quick run")

    from result_tables import write_table

    from .drawing import draw
    from .evidence import Evidence
    from .measuring import SIZES, measure_lying, measure_properties, measure_time
    from .tables import LYING, PROPERTIES, TIMES
    from .training import train

    results = out / "tables"
    # Runs this small are over sooner than a second worker starts.
    train(QUICK_STUDIES, results, out / "runs", workers=1)
    write_table(results / TIMES, measure_time(SIZES[:5], seeds=3))
    write_table(results / PROPERTIES, measure_properties(markets=10))
    write_table(results / LYING, measure_lying(markets=2, rounds=2, practice=20))
    draw(Evidence.read(results, GAS), out)
