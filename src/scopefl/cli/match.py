"""``scopefl match``: match a market from its files, and audit the result."""

import argparse
import csv
import io
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from scopefl.tables.formulas import as_name_cell

if TYPE_CHECKING:
    from scopefl.matching import Market

MECHANISMS = ("ttc", "da", "da_servers", "ias", "boston", "serial_dictatorship", "random")

_FORMATS = """\
A file is CSV, a workbook (FILE or FILE:SHEET) or PrefLib's, of up to 50 MB.

  preferences            priorities             capacities
  client,first,second    server,first,second    server,capacity
  Ann,North,South        North,Bo,Ann           North,1
  Bo,North               South,Ann              South,2

Preferences and priorities may also have a row for each choice, or be a grid.

  a row for each choice  a grid, with --ranks or --scores
  client,rank,server     client,North,South
  Ann,1,North            Ann,1,2
  Ann,2,South            Bo,1,
"""
_WHY_PASSED_OVER = {
    "ttc": "In TTC, a client can get a seat by a trade with one who has priority there.",
    "ias": "In IAS, a seat is given for good to those who apply in an earlier step.",
    "boston": "In Boston, a seat is given for good to those who rank the server higher.",
    "serial_dictatorship": "In a serial dictatorship, seats go by turn, and not by priority.",
    "random": "A random assignment looks at neither preferences nor priorities.",
}


class _ForFiles(argparse.Action):
    """Store the file that an option names, or "both" if it is given for each of the two."""

    def __call__(
        self, _: object, namespace: argparse.Namespace, value: object, option_string: object = None
    ) -> None:
        given = {getattr(namespace, self.dest), value}
        if "both" in given or given == {"preferences", "priorities"}:
            value = "both"
        setattr(namespace, self.dest, value)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scopefl match",
        description="Match clients to servers. Prints CSV, and an audit to stderr.",
        epilog=_FORMATS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--preferences", required=True, metavar="FILE", help="how the clients rank the servers")
    add("--priorities", metavar="FILE", help="how the servers rank the clients (default: random)")
    add("--capacities", required=True, metavar="FILE", help="the seats, or one number for all")
    add(
        "--mechanism",
        choices=MECHANISMS,
        default="ttc",
        metavar="NAME",
        help=f"{', '.join(MECHANISMS)} (default: ttc)",
    )
    add(
        "--lottery",
        choices=("shared", "each"),
        help="one lottery for all servers (default without priorities), or one each (for ties)",
    )
    add("--seed", type=int, default=0, help="for ties and lotteries (default: 0)")
    add("--misreports", action="store_true", help="also search for clients that gain by lying")
    add(
        "--explain",
        action="append",
        default=[],
        metavar="NAME",
        help="say why this client did not get each better choice; may be repeated",
    )

    add = parser.add_argument_group("reading the files").add_argument
    for flag, meaning in (
        ("ranks", "grids hold ranks, and 1 is best"),
        ("scores", "grids hold scores, and higher is better"),
        ("header", "the first row holds titles"),
        ("no-header", "the first row is data"),
        ("in-rows", "each row is a list"),
        ("in-columns", "each column is a list"),
    ):
        add(
            f"--{flag}",
            action=_ForFiles,
            nargs="?",
            const=True,
            default=False,
            choices=("preferences", "priorities", "both"),
            metavar="ROLE",
            help=f"{meaning}: in both files, or in the preferences or the priorities",
        )
    add("--categories", type=int, metavar="N", help="accept the first N categories of a cat file")
    add(
        "--unacceptable",
        type=_number_or_none,
        metavar="X",
        help="the rank or client's score that means 'not this one', or none",
    )
    for prefix, file in (("--", "preferences"), ("--server-", "priorities")):
        add(f"{prefix}name-column", metavar="TITLE", help=f"the column of names in the {file}")
        add(f"{prefix}choice-columns", nargs="+", metavar="TITLE", help="its choices, best first")
    add("--drop-repeats", action="store_true", help="keep the first mention of a repeated choice")
    add("--encoding", metavar="NAME", help="of the files that are not Unicode, such as cp1252")
    add("--delimiter", type=_delimiter, metavar="MARK", help="between cells, such as ';' or tab")
    add("--decimal", metavar="MARK", help="'.' or ',', where a number could be read either way")
    return parser


def _number_or_none(text: str) -> float | str:
    try:
        return "none" if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or none") from None


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def main(argv: list[str]) -> int:
    """Run ``scopefl match`` with these arguments, and return its exit status."""
    args = _parser().parse_args(argv)

    from scopefl.matching import audit, explain, search_misreports
    from scopefl.matching.comparison import standard_mechanisms

    market = _read(args)
    explained = [_client(market, name) for name in args.explain]
    print(f"{_summary(market, args)}\n", file=sys.stderr)
    mechanism = standard_mechanisms(args.seed)[args.mechanism]
    matching = mechanism(market)
    _print_csv(matching.to_dict())
    print(audit(market, matching), file=sys.stderr)
    if args.misreports:
        print(f"\n{search_misreports(market, mechanism, seed=args.seed)}", file=sys.stderr)
    for client in explained:
        explanation = explain(market, matching, client)
        print(f"\n{explanation}", file=sys.stderr)
        if any(choice.reason == "passed_over" for choice in explanation.missed):
            print(f"\n{_WHY_PASSED_OVER[args.mechanism]}", file=sys.stderr)
    return 0


def _read(args: argparse.Namespace) -> "Market":
    from scopefl.matching import read_market

    own = ("mechanism", "misreports", "explain")
    options = {name: value for name, value in vars(args).items() if name not in own}
    if _is_one_number(args.capacities):
        options["capacities"] = int(args.capacities)
    return read_market(**options)


def _is_one_number(capacities: str) -> bool:
    return bool(re.fullmatch(r"-?\d{1,30}", capacities)) and not Path(capacities).is_file()


def _client(market: "Market", typed: str) -> str:
    """Return a client's name as the market spells it."""
    from scopefl.matching.files.names import name_key
    from scopefl.tables.loading import plain_text

    wanted = name_key(plain_text(typed).strip())
    name: str = next((name for name in market.clients if name_key(name) == wanted), typed)
    market.preferences_of(name)  # An unknown name is refused before any work.
    return name


def _summary(market: "Market", args: argparse.Namespace) -> str:
    from scopefl.matching.views import listed

    headline = repr(market).partition("\n")[0]
    if args.priorities:
        return headline
    lottery = "a lottery each" if args.lottery == "each" else "one shared lottery"
    summary = f"{headline}\nServers accept everyone, by {lottery} with seed {args.seed}"
    if not _is_one_number(args.capacities):
        return summary
    # No second file vouches for these names, so a stray word would pass for a server.
    names = listed(market.servers, len(market.servers))
    return f"{summary}\nThe servers are those that the preferences name: {names}"


def _print_csv(pairs: dict[str, str | None]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows defaults to a code page, which cannot hold every name.
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["client", "server"])
    writer.writerows(
        [as_name_cell(client), as_name_cell(server or "")] for client, server in pairs.items()
    )
    sys.stdout.flush()
