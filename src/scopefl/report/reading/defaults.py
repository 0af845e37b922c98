"""Making an option that was left at its default equal to one that was given that value."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from scopefl.report.reading.finding import Found


def fill_defaults(runs: Sequence[Found]) -> list[Found]:
    """Fill in the options that other runs of the same function were given.

    A run from before defaults were recorded takes those that the others recorded, if they agree.
    """
    recorded: dict[str, list[tuple[str, Any]]] = defaultdict(list)
    for run in runs:
        for key, default in run.defaults.items():
            if (entry := (_function(run, key), default)) not in recorded[key]:
                recorded[key].append(entry)
    given = {(key, _function(run, key)) for run in runs for key in recorded if key in run.settings}

    def filled(run: Found) -> Found:
        found = {}
        for key, entries in recorded.items():
            theirs = [default for function, default in entries if function == _function(run, key)]
            if (key, _function(run, key)) in given and (key in run.defaults or len(theirs) == 1):
                found[key] = run.defaults[key] if key in run.defaults else theirs[0]
        return replace(run, settings=found | run.settings)

    return [filled(run) for run in runs]


def _function(run: Found, key: str) -> str:
    return str(run.settings.get(f"{key.partition('.')[0]}.function"))
