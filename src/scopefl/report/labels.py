"""Naming each run's world and method: as its study does, or by the keys that tell it apart."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from scopefl.config.settings import PREDATES
from scopefl.methods.kinds import KINDS
from scopefl.report.runs import FinishedRun
from scopefl.report.versions import VERSION

Settings = Mapping[str, Any]
_ByRun = Mapping[FinishedRun, Settings]

_METHOD_GROUPS = [group for group, kind in KINDS.items() if not kind.of_world]
_METHOD_KEYS = (
    *(f"{group}." for group in _METHOD_GROUPS),
    *("chain.", "economy.smoothing", "economy.scores", "personal"),
)
"""The starts of the keys that make another method. Any other key makes another world."""

# A choice such as dataset=cifar10 sets many keys. Its name comes first, and explains the rest.
_FIRST_GROUPS = dict.fromkeys(("mechanism", "dataset", "scenario", *KINDS, "partition", "chain"))
_FIRST_KEYS = [f"{group}.{key}" for group in _FIRST_GROUPS for key in ("name", PREDATES)]


class Label(NamedTuple):
    """A name in two lengths: ``full`` for tables and for choosing by, and ``short`` for figures."""

    full: str
    short: str


def name_runs(
    runs: Sequence[FinishedRun],
) -> tuple[dict[FinishedRun, str], dict[FinishedRun, Label]]:
    """Return the title of each run's world, and the label of its method."""
    titles = _study_worlds([run for run in runs if run.named])
    cells: dict[tuple[str, str], dict[FinishedRun, Settings]] = defaultdict(dict)
    for run in runs:
        if run.named:
            cells[titles[run], run.named.method][run] = run.settings
    labels: dict[FinishedRun, Label] = {}
    for (_, method), members in cells.items():
        labels |= _tell_apart(members, Label(method, method))

    other_titles, other_labels = _name_by_keys([run for run in runs if not run.named])
    study_titles = set(titles.values())
    for run, title in other_titles.items():
        # Or a run could be averaged with a study's runs for its name alone.
        titles[run] = f"{title} (others)" if title in study_titles else title
    labels |= other_labels

    short_uses = Counter(label.short for label in set(labels.values()))
    return titles, {
        run: label if short_uses[label.short] == 1 else Label(label.full, label.full)
        for run, label in labels.items()
    }


def differing_keys(settings: Iterable[Settings]) -> list[str]:
    """Return the keys whose values are not all equal, with the names of choices first."""
    rows = list(settings)
    keys = dict.fromkeys([*_FIRST_KEYS, *(key for row in rows for key in row)])
    return [key for key in keys if len({_as_text(row.get(key)) for row in rows}) > 1]


def _is_of_method(key: str) -> bool:
    return key.startswith(_METHOD_KEYS)


def _study_worlds(runs: Sequence[FinishedRun]) -> dict[FinishedRun, str]:
    """Title the worlds of studies' runs.

    A name is extended if two studies use it for unlike worlds, or if the world's data, model or
    files were edited between its runs.
    """
    worlds: dict[str, dict[int | None, list[FinishedRun]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        assert run.named
        worlds[run.named.world][run.study].append(run)
    titles: dict[FinishedRun, str] = {}
    for world, studies in worlds.items():
        shared = {study: _shared_by_world(members) for study, members in studies.items()}
        disputed = [
            key
            for key in differing_keys(shared.values())
            if len({_as_text(own[key]) for own in shared.values() if key in own}) > 1
        ]
        marks = {
            run: {key: value for key, value in shared[study].items() if key in disputed}
            | _world_versions(run)
            for study, members in studies.items()
            for run in members
        }
        titles |= {run: each.full for run, each in _tell_apart(marks, Label(world, world)).items()}
    return {run: titles[run] for run in runs}  # In the studies' order, which the report keeps.


def _shared_by_world(runs: Sequence[FinishedRun]) -> dict[str, Any]:
    """Return the settings that all runs of a study's world share, but for the keys of methods."""
    varied = differing_keys(run.settings for run in runs)
    first = runs[0].settings
    return {key: first[key] for key in first if key not in varied and not _is_of_method(key)}


def _world_versions(run: FinishedRun) -> dict[str, Any]:
    """Return the versions of the edited inputs that belong to a run's world."""
    return {
        key: value
        for key, value in run.settings.items()
        if key.endswith(f".{VERSION}") and not _is_of_method(key)
    }


def _name_by_keys(
    runs: Sequence[FinishedRun],
) -> tuple[dict[FinishedRun, str], dict[FinishedRun, Label]]:
    """Name the worlds and the methods of runs outside studies by the settings that vary."""
    of_methods = {run: {k: v for k, v in run.settings.items() if _is_of_method(k)} for run in runs}
    of_worlds = {
        run: {k: v for k, v in run.settings.items() if not _is_of_method(k)} for run in runs
    }
    labels = _split_by("mechanism.name", of_methods, None)
    titles = {run: each.full for run, each in _split_by("dataset.name", of_worlds, None).items()}
    if len(set(labels.values())) == 1 and len(set(titles.values())) > 1:
        # With one method, what was swept is what there is to compare.
        labels, titles = {}, {run: run.settings["dataset.name"] for run in runs}
        for title in sorted(set(titles.values())):
            alike = {run: run.settings for run in runs if titles[run] == title}
            labels |= _split_by("mechanism.name", alike, None)

    scenarios = {run.settings.get("scenario.name", "honest") for run in runs}
    if len(scenarios) == 1 and scenarios != {"honest"}:
        # It was not swept, but no figure should hide it.
        titles = {run: f"{title}, scenario={min(scenarios)}" for run, title in titles.items()}
    return titles, labels


def _tell_apart(settings: _ByRun, label: Label) -> dict[FinishedRun, Label]:
    """Add to a label as few keys as tell the runs apart."""
    keys = differing_keys(settings.values())
    return _split_by(keys[0], settings, label) if keys else dict.fromkeys(settings, label)


def _split_by(key: str, settings: _ByRun, label: Label | None) -> dict[FinishedRun, Label]:
    """Add one key's value to a label, and then whatever else tells the runs apart."""
    branches: dict[str, dict[FinishedRun, Settings]] = defaultdict(dict)
    for run in sorted(settings, key=lambda run: _sort_key(settings[run].get(key))):
        branches[_as_text(settings[run].get(key))][run] = settings[run]
    labels: dict[FinishedRun, Label] = {}
    for branch in branches.values():
        labels |= _tell_apart(branch, _extended(label, key, next(iter(branch.values()))))
    return labels


def _extended(label: Label | None, key: str, settings: Settings) -> Label:
    """Return a label with one more setting, or the setting's value if there is no label yet."""
    value = settings.get(key, "default")
    text = "null" if value is None else str(value)
    if label is None:
        return Label(text, text)
    if key.endswith(f".{PREDATES}") and key not in settings:
        return label
    full = f"{key.removesuffix('.name')}={text}"
    if key.endswith(".name"):
        short = full if text in ("none", "custom", "default") else text
    elif key.endswith(f".{VERSION}"):
        short = f"{key.split('.')[-2]} {text}"
    else:
        shown = f"{value:g}" if isinstance(value, float) else text.rpartition("/")[2]
        short = f"{key.rpartition('.')[2]}={shown}"
    return Label(f"{label.full}, {full}", f"{label.short}, {short}")


def _as_text(value: object) -> str:
    """Return a value as text for comparing, in which 2 and 2.0 are equal."""
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _sort_key(value: object) -> tuple[float, str]:
    """Sort numbers by size, and before all other values."""
    return (value, "") if isinstance(value, int | float) else (float("inf"), str(value))
