"""Sorting runs into comparisons: the methods that meet in one world, each with its seeds."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from scopefl.errors import InputError
from scopefl.report.labels import name_runs
from scopefl.report.methods import MethodRuns
from scopefl.report.metrics import METRICS
from scopefl.report.runs import FinishedRun
from scopefl.report.style import STYLES, Style, assign_styles


@dataclass(frozen=True)
class Selection:
    """The names that the reader asked for, and which methods and worlds to show in which order.

    ``methods`` and ``worlds`` take old names and new ones alike. None stands for all.
    """

    rename: Mapping[str, str]
    methods: Sequence[str] | None
    worlds: Sequence[str] | None

    def apply(
        self, worlds: Sequence[str], methods: Sequence[str]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Return the worlds and the methods to show, in order, each as ``{old name: new}``."""
        for old, new in self.rename.items():
            if old not in [*methods, *worlds]:
                raise InputError(
                    f"no method or world is called {old!r}; choose from {[*methods, *worlds]}"
                )
            if not (isinstance(new, str) and new.strip()):
                raise InputError(f"{old!r} cannot be renamed to {new!r}; give some text")
        shown_worlds = self._shown("world", worlds, self.worlds)
        return shown_worlds, self._shown("method", methods, self.methods)

    def _shown(
        self, kind: str, known: Sequence[str], wanted: Sequence[str] | None
    ) -> dict[str, str]:
        names = {old: self.rename.get(old, old) for old in known}
        if wanted is not None:
            listed = [wanted] if isinstance(wanted, str) else wanted
            names = {old: names[old] for name in listed for old in old_names(name, names, kind)}
        for new in names.values():
            same = [old for old in names if names[old] == new]
            if len(same) > 1:
                raise InputError(
                    f"{same[0]!r} and {same[1]!r} would both be called {new!r}; their runs differ, "
                    "so give each a name of its own"
                )
        return names


def old_names(name: str, names: Mapping[str, str], kind: str) -> list[str]:
    """Return the old names of the methods or worlds that have a name now, or else had it."""
    renamed = [old for old in names if names[old] == name]
    if renamed:
        return renamed
    if name in names:
        return [name]
    raise InputError(f"no {kind} is called {name!r}; choose from {[*names.values()]}")


@dataclass(frozen=True)
class Comparison:
    """The methods of one world. ``runs`` are by their labels, in the order of their seeds."""

    title: str
    methods: list[MethodRuns]
    runs: dict[str, list[FinishedRun]]


@dataclass(frozen=True)
class Grouping:
    """The comparisons, and what came of making them.

    Attributes:
        names: the methods that are shown, as ``{old name: new}``.
        shown: the runs in the comparisons.
        repeats: the runs that repeat another, with the reason.
        splits: a warning for each method of a study whose runs differ in more than the seed.
    """

    comparisons: list[Comparison]
    names: dict[str, str]
    shown: list[FinishedRun]
    repeats: dict[str, str]
    splits: dict[str, str]


def group_runs(runs: Sequence[FinishedRun], selection: Selection) -> Grouping:
    """Sort the runs by world and method, and keep those that the reader selected."""
    titles, labels = name_runs(runs)
    ordered = _in_order(runs, list(labels))
    mechanisms = {labels[run].full: run.settings["mechanism.name"] for run in ordered}
    worlds, names = selection.apply([*dict.fromkeys(titles.values())], [*mechanisms])
    styles = _styles(mechanisms, list(names))

    cells: dict[tuple[str, str], dict[int, FinishedRun]] = defaultdict(dict)
    repeats = {}
    for run in sorted(runs, key=lambda run: run.seed):
        if titles[run] in worlds and labels[run].full in names:
            first = cells[titles[run], labels[run].full].setdefault(run.seed, run)
            if first is not run:
                repeats[run.name] = f"it has the settings and the seed of {first.name}"
    if not cells:
        raise InputError(f"no run is of the methods {[*names]} in the worlds {[*worlds]}")

    comparisons = []
    for world, title in worlds.items():
        members = {old: [*cells[world, old].values()] for old in names if (world, old) in cells}
        # Each method gets every column, so that one which lacks a metric has empty cells.
        columns = [metric.column for metric in METRICS]
        columns += [column for own in members.values() for run in own for column in run.metrics]
        methods = [
            MethodRuns(
                label=names[old],
                style=styles[old],
                rounds=_all_rounds(own, columns),
                behaviours=pd.concat([run.behaviours for run in own], ignore_index=True),
                legend=labels[own[0]].short if names[old] == old else "",
            )
            for old, own in members.items()
        ]
        if methods:
            by_label = {names[old]: own for old, own in members.items()}
            comparisons.append(Comparison(title, methods, by_label))

    shown = [run for cell in cells.values() for run in cell.values()]
    splits = {
        f"{run.named.method} in {run.named.world}": "its runs differ in more than their seed, "
        "and are kept apart"
        for run in shown
        if run.named and labels[run].full != run.named.method
    }
    return Grouping(comparisons, names, shown, repeats, splits)


def _all_rounds(runs: Sequence[FinishedRun], columns: Sequence[str]) -> pd.DataFrame:
    rounds = pd.concat([run.rounds for run in runs], ignore_index=True)
    return rounds.assign(**{column: math.nan for column in columns if column not in rounds})


def _in_order(found: Sequence[FinishedRun], labelled: Sequence[FinishedRun]) -> list[FinishedRun]:
    """Sort runs by method: first a study's in its order, then the paper's, then all others."""
    named = [*dict.fromkeys(run.named.method for run in found if run.named)]
    built_in = {name: len(named) + place for place, name in enumerate(STYLES)}

    def place(run: FinishedRun) -> int:
        if run.named:
            return named.index(run.named.method)
        return built_in.get(run.settings["mechanism.name"], len(named) + len(STYLES))

    return sorted(labelled, key=place)


def _styles(mechanisms: Mapping[str, str], shown: Sequence[str]) -> dict[str, Style]:
    """Return styles that do not depend on which methods are shown, if the colours suffice."""
    styles = assign_styles(mechanisms)
    if len({styles[label].color for label in shown}) == len(shown):
        return styles
    return assign_styles({label: mechanisms[label] for label in shown})
