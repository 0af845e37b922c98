"""Reproduce the figures of the SCOPE-FL paper, and judge its claims."""

import argparse
from pathlib import Path

from scopefl import ScopeflError
from scopefl.cli.main import print_error

from .studies import STUDIES

ROOT = Path(__file__).resolve().parents[2]
DATASETS = ("mnist", "fashion_mnist", "cifar10")


def main(argv: list[str]) -> int:
    arguments = _parser().parse_args(argv)
    try:
        arguments.stage(arguments)
    except KeyboardInterrupt:
        print("Interrupted. The same command continues from here.")
        return 130
    except (ScopeflError, OSError) as error:
        print_error(error)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="reproduce_paper.py", description=__doc__)
    stages = parser.add_subparsers(metavar="STAGE", required=True)
    tables = argparse.ArgumentParser(add_help=False)
    tables.add_argument(
        "--results", type=Path, default=ROOT / "results/paper", metavar="DIR", help="the tables"
    )

    train = stages.add_parser("train", parents=[tables], help="play the runs that the tables lack")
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
    from .training import plan, train

    studies = {study.name: study for study in STUDIES}
    jobs = plan(
        [studies[name] for name in dict.fromkeys(arguments.studies)],
        arguments.results,
        arguments.work.absolute(),
        seeds=arguments.seeds,
        paths={name: getattr(arguments, name) for name in DATASETS},
        precision=arguments.precision,
        workers=arguments.workers,
    )
    train(jobs, arguments.estimate)
