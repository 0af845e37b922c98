"""Run one of the benchmarks in scripts/benchmarks/.

python scripts/benchmark.py NAME [ARGUMENT ...]
python scripts/benchmark.py NAME --help
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from scopefl import ScopeflError

NAMES = sorted(file.stem for file in Path(__file__).with_name("benchmarks").glob("[a-z]*.py"))


def main(argv: list[str]) -> None:
    """Parse the arguments with the benchmark's ``add_arguments``, and pass them to its ``run``."""
    layout = argparse.RawDescriptionHelpFormatter
    chooser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    chooser.add_argument("name", choices=NAMES)
    name = chooser.parse_args(argv[:1]).name

    benchmark = import_module(f"benchmarks.{name}")
    parser = argparse.ArgumentParser(
        prog=f"benchmark.py {name}", description=benchmark.__doc__, formatter_class=layout
    )
    benchmark.add_arguments(parser)
    try:
        benchmark.run(parser.parse_intermixed_args(argv[1:]))
    except (ScopeflError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main(sys.argv[1:])
