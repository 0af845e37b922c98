"""Choosing a sub-command, and turning its errors into messages."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from importlib import import_module

from scopefl import ScopeflError, __version__
from scopefl.system.messages import redirected, warn
from scopefl.system.processes import Terminated, collect_garbage_rarely, terminable

_COMMANDS = {
    "run": "train, match and pay for some rounds; -m sweeps over settings",
    "resume": "continue an unfinished run, or give a run more rounds",
    "study": "tune methods, and run them in several worlds, as one file says",
    "bench": "rank your method against the built-in ones, in a fixed suite",
    "match": "solve and audit a market given as CSV files",
    "verify": "replay a run's ledger, and check its assignments and rewards",
    "report": "make figures, tables and a web page from runs",
}


def main(argv: list[str] | None = None) -> int:
    """Run the sub-command that the arguments name, and return its exit status."""
    arguments = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(
        prog="scopefl",
        description="Client selection in hierarchical federated learning.",
        epilog="Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"scopefl {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    command = parser.parse_args(arguments[:1] or ["--help"]).command
    if argv is None:  # A program that calls this keeps its own collector.
        collect_garbage_rarely()
    with warnings.catch_warnings(), redirected(_print_message):
        warnings.showwarning = _print_warning
        return exit_status(lambda: import_module(f"scopefl.cli.{command}").main(arguments[1:]))


def exit_status(command: Callable[[], int | None]) -> int:
    """Run a command and return its status. An error that the user can mend gets no traceback."""
    try:
        with terminable():
            return command() or 0
    except KeyboardInterrupt as error:
        print_error(error, "interrupted")
        return 143 if isinstance(error, Terminated) else 130
    except BrokenPipeError:
        # The reader has gone. Without this, Python complains again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ScopeflError, OSError, MemoryError) as error:
        print_error(error)
        return 1


def _print_message(message: str) -> None:
    print(message, file=sys.stderr)


def _print_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    """Pass a library's warning on as one of ours, without its file and line."""
    warn(str(message))


def print_error(error: BaseException, message: str | None = None) -> None:
    """Print an error, or ``message`` in its place, with the error's notes."""
    if isinstance(error, OSError) and error.strerror:
        message = f"error: {error.strerror}"
        if error.filename:
            message += f": {error.filename}"
    message = message or f"error: {str(error) or type(error).__name__}"
    print(f"scopefl: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
