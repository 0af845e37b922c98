"""The commands that set a deployment up, and that start its parties."""

import argparse
import math
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from scopefl.cli.main import exit_status
from scopefl.errors import InputError
from scopefl.flower.hosting import DEFAULT, Address, check_authority, end_with_stdin
from scopefl.system.messages import note, redirected

_Options = argparse.Namespace

_print = partial(print, flush=True)


def main(argv: list[str] | None = None) -> int:
    """Run the command in ``argv``, and return its exit status."""
    options = _parse(sys.argv[1:] if argv is None else argv)

    def run_command() -> None:
        if not find_spec("flwr"):
            raise InputError("a deployment needs Flower; install scopefl with its [flower] extra")
        if options.tethered:
            end_with_stdin()
        options.action(options)

    with redirected(_print):
        return exit_status(run_command)


def _split(options: _Options) -> None:
    from scopefl.flower.setup.planning import split

    plan = split(options.folder, options.words)
    note(
        f"{options.folder} has a folder for the coordinator, and for each of "
        f"{len(plan.clients)} clients and {len(plan.servers)} servers"
    )


def _card(options: _Options) -> None:
    from scopefl.flower.setup.planning import CARD, make_card

    card = make_card(options.folder)
    note(f"Your account is {card.account}. Send {options.folder / CARD} to the coordinator")


def _plan(options: _Options) -> None:
    from scopefl.flower.setup.plan import PLAN
    from scopefl.flower.setup.planning import make_plan

    settings = [word for word in options.words if "=" in word and not Path(word).is_file()]
    cards = [Path(word) for word in options.words if word not in settings]
    plan = make_plan(options.folder, cards, settings)
    for member, card in enumerate((*plan.clients, *plan.servers)):
        note(f"{plan.title(member)}: {card.account} {card.name!r}")
    note(f"Send {', '.join(str(options.folder / n) for n in (PLAN, *plan.files))} to every member")


def _coordinate(options: _Options) -> None:
    address = Address.parse(options.listen, "--listen")
    tls = address.served_with(options.certificate, options.certificate_key)
    if not 0 < options.timeout < math.inf:
        raise InputError(f"--timeout must be a number of seconds above 0, not {options.timeout:g}")

    from scopefl.cli.display import display
    from scopefl.flower.coordinator.run import coordinate, superlink
    from scopefl.flower.setup.party import open_party

    with display() as screen:
        party = open_party(options.folder, options.words)
        link = superlink(party, address, tls)
        screen.summarise(coordinate(party, options.run.absolute(), link, options.timeout, screen))


def _join(options: _Options) -> None:
    address = Address.parse(options.coordinator, "--coordinator")
    if options.authority:
        check_authority(options.authority)

    from scopefl.flower.member.node import MemberNode
    from scopefl.flower.member.run import SuperNode
    from scopefl.flower.setup.party import open_party

    party = open_party(options.folder, options.words)
    node = MemberNode(party, options.quotes)
    note(f"This is {node.title}, waiting for the coordinator at {address}")
    SuperNode(party, address, options.authority).take_part(node)


def _withdraw(options: _Options) -> None:
    from scopefl.flower.member.ledger import withdraw
    from scopefl.flower.setup.party import open_party

    party = open_party(options.folder, options.words)
    note(f"Withdrew {withdraw(party):,} wei to {party.key.public_key.to_checksum_address()}")


def _parse(arguments: list[str]) -> _Options:
    parser = argparse.ArgumentParser(
        prog="python -m scopefl.flower",
        description="Run with each client and server on a Flower node of its own.",
        epilog="Each command has its own --help.",
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(name: str, action: Callable[[_Options], None], does: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=does, description=f"{does.capitalize()}.")
        command.set_defaults(action=action, tethered=False)
        command.add_argument("folder", type=Path, metavar="FOLDER")
        return command

    split = add("split", _split, "partition a simulation's data into a new folder for each party")
    add("card", _card, "give a member's folder a key, and a card for the coordinator")
    plan = add("plan", _plan, "make the plan in the coordinator's folder, from the members' cards")
    coordinate = add("coordinate", _coordinate, "start the plan's run, or continue it")
    join = add("join", _join, "take part as the client or server of this folder")
    withdraw = add("withdraw", _withdraw, "take a member's balance without the coordinator")

    coordinate.add_argument("run", type=Path, metavar="RUN", help="the run folder")
    coordinate.add_argument(
        "--listen", default=DEFAULT, metavar="HOST:PORT", help=f"default: {DEFAULT}"
    )
    coordinate.add_argument("--certificate", type=Path, metavar="FILE", help="for TLS, as PEM")
    coordinate.add_argument("--certificate-key", type=Path, metavar="FILE", help="its private key")
    coordinate.add_argument(
        "--timeout", type=float, default=600, metavar="S", help="for each answer; default: 600"
    )
    join.add_argument(
        "--coordinator", default=DEFAULT, metavar="HOST:PORT", help=f"default: {DEFAULT}"
    )
    join.add_argument(
        "--authority", type=Path, metavar="FILE", help="the coordinator's certificate, or its CA's"
    )
    join.add_argument(
        "--quotes", type=quotes, metavar="N[,N...]", help="own asks or offers, in wei"
    )
    for command in (coordinate, join):
        command.add_argument("--tethered", action="store_true", help="end when stdin closes")
    for command in (coordinate, join, withdraw):
        about = "this party's device, and its connection to the chain"
        command.add_argument("words", nargs="*", metavar="KEY=VALUE", help=about)
    split.add_argument("words", nargs="*", metavar="KEY=VALUE", help="as for scopefl run")
    plan.add_argument("words", nargs="+", metavar="CARD|KEY=VALUE", help="the cards, and settings")

    # Only a sub-command's own parser lets settings stand on both sides of an option.
    if arguments and arguments[0] in commands.choices:
        return commands.choices[arguments[0]].parse_intermixed_args(arguments[1:])
    return parser.parse_args(arguments or ["--help"])


def quotes(text: str) -> list[int]:
    """Parse ``--quotes``. Argparse names this function if that fails."""
    return [int(each) for each in text.split(",")]
