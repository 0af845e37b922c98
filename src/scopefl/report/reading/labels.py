"""Naming each run's world and method: as its study does, or by the keys that tell it apart."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from scopefl.config.settings import PREDATES
from scopefl.methods.kinds import KINDS
from scopefl.report.reading.finding import Found

Settings = Mapping[str, Any]

_METHOD_GROUPS = [group for group, kind in KINDS.items() if not kind.of_world]
_METHOD_KEYS = (*(f"{g}." for g in _METHOD_GROUPS), "chain.", "economy.smoothing", "economy.scores")
# A choice such as dataset=cifar10 sets many keys. Its name comes first, and explains the rest.
_FIRST = dict.fromkeys(("mechanism", "dataset", "scenario", *KINDS, "partition", "chain"))
_FIRST_KEYS = [f"{group}.{key}" for group in _FIRST for key in ("name", PREDATES)]


class Label(NamedTuple):
    """``full`` is for tables and for choosing by, and ``short`` for figures."""

    full: str
    short: str


def name_runs(settings: Mapping[Found, Settings]) -> tuple[dict[Found, str], dict[Found, Label]]:
    """Return the title of each run's setting, and the label of its method."""
    titles, cells = _worlds(settings), defaultdict(list)
    for run in settings:
        if run.named:
            cells[titles[run], run.named.method].append(run)
    labels = dict[Found, Label]()
    for (_, method), runs in cells.items():
        labels |= _refined(runs, settings, Label(method, method))
    taken = set(titles.values())
    their_titles, their_labels = _by_keys({run: settings[run] for run in settings if not run.named})
    # Or a run could be averaged with a study's runs for its name alone.
    titles |= {run: title + " (others)" * (title in taken) for run, title in their_titles.items()}
    labels |= their_labels
    shorts = Counter(label.short for label in set(labels.values()))
    return titles, {
        run: label if shorts[label.short] == 1 else Label(label.full, label.full)
        for run, label in labels.items()
    }


def differing_keys(settings: Iterable[Settings]) -> list[str]:
    """Return the keys whose values are not all equal, with the names of choices first."""
    rows = list(settings)
    keys = dict.fromkeys([*_FIRST_KEYS, *(key for row in rows for key in row)])
    return [key for key in keys if len({_spelt(row.get(key)) for row in rows}) > 1]


def _worlds(settings: Mapping[Found, Settings]) -> dict[Found, str]:
    """Title the runs of studies. Two may use one name, such as ``default``, for unlike worlds."""
    worlds: dict[str, dict[int | None, list[Found]]] = defaultdict(lambda: defaultdict(list))
    for run in settings:
        if run.named:
            worlds[run.named.world][run.study].append(run)
    titles: dict[Found, str] = {}
    for world, studies in worlds.items():
        fixed = {study: _fixed([settings[run] for run in runs]) for study, runs in studies.items()}
        keys = [
            key
            for key in differing_keys(fixed.values())
            if len({_spelt(own[key]) for own in fixed.values() if key in own}) > 1
        ]
        runs = [run for each in studies.values() for run in each]
        parts = {run: {k: v for k, v in fixed[run.study].items() if k in keys} for run in runs}
        labels = _refined(runs, parts, Label(world, world))
        titles |= {run: label.full for run, label in labels.items()}
    # In the studies' order, which the report keeps.
    return {run: titles[run] for run in settings if run.named}


def _fixed(rows: Sequence[Settings]) -> dict[str, Any]:
    """Return what the runs of a study's world share, but for the keys of methods."""
    varied = differing_keys(rows)
    return {k: v for k, v in rows[0].items() if k not in varied and not k.startswith(_METHOD_KEYS)}


def _by_keys(settings: Mapping[Found, Settings]) -> tuple[dict[Found, str], dict[Found, Label]]:
    runs = list(settings)

    def label_by(wanted: Callable[[str], bool], lead: str) -> dict[Found, Label]:
        parts = {run: {k: v for k, v in settings[run].items() if wanted(k)} for run in runs}
        return _split(runs, parts, None, lead)

    labels = label_by(lambda key: key.startswith(_METHOD_KEYS), "mechanism.name")
    worlds = label_by(lambda key: not key.startswith(_METHOD_KEYS), "dataset.name")
    titles = {run: world.full for run, world in worlds.items()}
    if len(set(labels.values())) == 1 and len(set(titles.values())) > 1:
        # With one method, what was swept is what there is to compare.
        labels, titles = {}, {run: run.settings["dataset.name"] for run in runs}
        for title in sorted(set(titles.values())):
            alike = [run for run in runs if titles[run] == title]
            labels |= _split(alike, settings, None, "mechanism.name")

    scenarios = {run.settings.get("scenario.name", "honest") for run in runs}
    if len(scenarios) == 1 and scenarios != {"honest"}:
        # Not swept, but no figure should hide it.
        titles = {run: f"{title}, scenario={min(scenarios)}" for run, title in titles.items()}
    return titles, labels


def _refined(
    runs: Sequence[Found], settings: Mapping[Found, Settings], label: Label
) -> dict[Found, Label]:
    """Add to a label as few keys as tell the runs apart."""
    keys = differing_keys(settings[run] for run in runs)
    return _split(runs, settings, label, keys[0]) if keys else dict.fromkeys(runs, label)


def _split(
    runs: Sequence[Found], settings: Mapping[Found, Settings], label: Label | None, key: str
) -> dict[Found, Label]:
    branches = defaultdict(list)
    for run in sorted(runs, key=lambda run: _rank(settings[run].get(key))):
        branches[_spelt(settings[run].get(key))].append(run)
    labels: dict[Found, Label] = {}
    for branch in branches.values():
        labels |= _refined(branch, settings, _longer(label, key, settings[branch[0]]))
    return labels


def _longer(label: Label | None, key: str, settings: Settings) -> Label:
    value = settings.get(key, "default")
    text = "null" if value is None else str(value)
    if label is None:
        return Label(text, text)
    if key.endswith(f".{PREDATES}") and key not in settings:
        return label
    full = f"{key.removesuffix('.name')}={text}"
    if key.endswith(".name"):
        short = full if text in ("none", "custom", "default") else text
    else:
        shown = f"{value:g}" if isinstance(value, float) else text.rpartition("/")[2]
        short = f"{key.rpartition('.')[2]}={shown}"
    return Label(f"{label.full}, {full}", f"{label.short}, {short}")


def _spelt(value: object) -> str:
    """2 and 2.0 are one value."""
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _rank(value: object) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (float("inf"), str(value))
