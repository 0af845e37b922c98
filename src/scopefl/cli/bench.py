"""``scopefl bench``: a method's place among the built-in ones."""

import argparse
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from scopefl.cli.study import add_choices
from scopefl.errors import InputError

if TYPE_CHECKING:  # So that --help need not wait for pandas.
    from scopefl.report import Table

_EPILOG = """\
examples:
  scopefl bench                                   the shipped leaderboard; trains nothing
  scopefl bench mechanism=my.py:select            your selector's place on it
  scopefl bench aggregation=my.py:mean            any other method, with random selection
  scopefl bench mechanism=my.py:select mechanism.power=0.5,1,2     tuned in each world
  scopefl bench --track valuation contribution=my.py:f     a measure against retraining
  scopefl bench --track market mechanism=my.py:buy     accuracy for a budget, and what lies gain

other keys: name=LABEL dataset.path=FOLDER out=runs/bench hydra/launcher=joblib
"""


def main(argv: list[str]) -> int:
    """Show one of the leaderboards, with the user's method on it if one is given."""
    parser = argparse.ArgumentParser(
        prog="scopefl bench",
        description="Run one method in a fixed suite of simulated worlds, and rank it against "
        "the\nbuilt-in methods, whose results ship with scopefl.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="your method")
    parser.add_argument(
        "--track", choices=_TRACKS, default="selection", help="which leaderboard (%(default)s)"
    )
    add_choices(parser)
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument(
        "--replay", action="store_true", help="run the shipped rows again, and rank against those"
    )
    modes.add_argument(
        "--update",
        action="store_true",
        help="in a clone: tune, run and ship the rows that the suite lacks, or those of --methods",
    )
    options = parser.parse_intermixed_args(argv)
    return _TRACKS[options.track](options)


def _selection(options: argparse.Namespace) -> int:
    """Rank a selector or an aggregator by the accuracy that it reaches in a fixed time."""
    from scopefl.cli.sweep import keeping_secrets
    from scopefl.study.bench.ranking import run_bench, update_shipped
    from scopefl.study.bench.views import headlines

    with keeping_secrets(options.overrides) as overrides:
        if options.update:
            update_shipped(overrides, options.worlds, options.methods)
            return 0
        board = run_bench(
            *overrides,
            replay=options.replay,
            worlds=options.worlds,
            methods=options.methods,
            mix_code=options.mix_code,
        )
    first, *own = headlines(board)
    _print_tables([first])
    for table in own:
        print("", _aligned(table), sep="\n")
    paired = "Differences are paired by seed, with 95% intervals, and x is how many times as long."
    for footnote in [paired, *board.notes] if own else board.notes:
        print("", textwrap.fill(footnote, 80), sep="\n")
    return 0


def _valuation(options: argparse.Namespace) -> int:
    """Rank a contribution measure by how well it agrees with retraining."""
    from scopefl.study.bench.valuation.ranking import run_valuation_bench, update_shipped
    from scopefl.study.bench.valuation.views import INTERVALS, all_tables
    from scopefl.study.launching import print_line
    from scopefl.system.messages import redirected

    if options.mix_code:
        raise InputError("the valuation track keeps no runs, so it takes no --mix-code")
    with redirected(print_line):
        if options.update:
            update_shipped(options.overrides, options.worlds, options.methods)
            return 0
        board = run_valuation_bench(
            *options.overrides,
            replay=options.replay,
            worlds=options.worlds,
            methods=options.methods,
        )
    _print_tables(all_tables(board.runs, board.newcomer))
    print("", textwrap.fill(INTERVALS, 80), sep="\n")
    return 0


def _market(options: argparse.Namespace) -> int:
    """Rank a mechanism by its accuracy for a fixed budget, and by what lying gains under it."""
    from scopefl.study.bench.market.ranking import run_market_bench, update_shipped
    from scopefl.study.bench.market.views import INTERVALS, all_tables
    from scopefl.study.launching import print_line
    from scopefl.system.messages import redirected

    if options.worlds or options.mix_code:
        raise InputError("the market track has one world and keeps no runs: leave out that option")
    with redirected(print_line):
        if options.update:
            update_shipped(options.overrides, options.methods)
            return 0
        board = run_market_bench(*options.overrides, replay=options.replay, methods=options.methods)
    _print_tables(all_tables(board.runs, board.newcomer))
    print("", INTERVALS, sep="\n")
    return 0


def _print_tables(tables: Iterable["Table"]) -> None:
    for table in tables:
        print("", textwrap.fill(table.caption, 80), _aligned(table), sep="\n")


def _aligned(table: "Table") -> str:
    """Return a table in aligned columns, for a terminal."""
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


_TRACKS = {
    "selection": _selection,
    "market": _market,
    "valuation": _valuation,
}
