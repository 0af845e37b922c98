"""``scopefl study``: tune, run and report what one file describes."""

import argparse
from pathlib import Path

_EPILOG = """\
a study file:
  base: {clients: 30, rounds: 10, devices: lognormal}
  worlds: {mild: {partition.alpha: 1}, skewed: {partition.alpha: 0.1}}
  methods: {Mine: {mechanism: "my.py:select"}, Random: {mechanism: random}}
  tune: {Mine: {mechanism.power: [0.5, 1, 2]}}
  tuning_seeds: [100, 101]
  seeds: [0, 1, 2, 3, 4]

examples:
  scopefl study study.yaml out=runs/study
  scopefl study study.yaml dataset.path=/data hydra/launcher=joblib
"""


def main(argv: list[str]) -> int:
    """Carry out a study, and write and print its report."""
    parser = argparse.ArgumentParser(
        prog="scopefl study",
        description="Tune each method in each world, run it on other seeds, and write a report.\n"
        "The same command again runs only what is missing.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="the study, as YAML")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="out= (default: runs/ and the file's name), a launcher, or settings for every run",
    )
    add_choices(parser)
    parser.add_argument("--bare", action="store_true", help="figures without titles, for a paper")
    options = parser.parse_intermixed_args(argv)

    from scopefl.cli.report import show
    from scopefl.cli.sweep import keeping_secrets
    from scopefl.study import Study, run_study
    from scopefl.study.running import describe_tuning

    study = Study.load(options.file).only(options.worlds, options.methods)
    out = f"out={Path('runs', options.file.stem)}"
    with keeping_secrets([out, *options.overrides]) as overrides:
        results = run_study(study, *overrides, mix_code=options.mix_code)
    print(*describe_tuning(study, results), sep="\n")
    show(results.report(options.mix_code), results.folder / "report", options.bare)
    return 0


def add_choices(parser: argparse.ArgumentParser) -> None:
    """Add the options that ``study`` and ``bench`` share."""
    parser.add_argument("--worlds", nargs="+", metavar="NAME", help="only these, in this order")
    parser.add_argument("--methods", nargs="+", metavar="NAME", help="only these, in this order")
    parser.add_argument(
        "--mix-code", action="store_true", help="keep runs although a plug-in has changed since"
    )
