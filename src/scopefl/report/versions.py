"""Making two runs' settings equal exactly if the runs may be averaged.

Where one name has stood for several versions of some code, file, data or weights, the version
becomes a setting. Where two spellings mean the same, such as two paths to the same data, one of
them goes.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from scopefl.config.settings import identity
from scopefl.report.paths import with_short_paths
from scopefl.report.runs import FinishedRun
from scopefl.runfolder.identity import Input, reading_settings
from scopefl.system.messages import counted

VERSION = "fingerprint"
"""The last part of the key that holds an input's version, as in ``mechanism.fingerprint``."""

_STANDARD_DATA = ("digits", "mnist", "fashion_mnist", "emnist", "cifar10", "cifar100", "svhn")
_WHAT_CHANGED = {
    "code": "its code changed",
    "file": "the file changed",
    "weights": "its starting weights changed",
    "tokeniser": "its tokeniser changed",
    "adaptations": "what scopefl allows for in it changed",
}

_Changes = dict[FinishedRun, dict[str, Any]]


def comparable(
    runs: Sequence[FinishedRun], mix_code: bool, mix_data: bool
) -> tuple[list[FinishedRun], dict[str, str]]:
    """Return the runs with settings by which they can be grouped, and a warning for each edit."""
    changes: _Changes = {run: {} for run in runs}
    warnings = _separate_versions(runs, mix_code, changes) | _separate_data(runs, mix_data, changes)
    runs = _fill_defaults([run.with_settings(changes[run]) for run in runs])
    settings = with_short_paths([run.settings for run in runs])
    return [replace(run, settings=own) for run, own in zip(runs, settings, strict=True)], warnings


def _scope_of_name(run: FinishedRun, given: Input) -> object:
    """Return the part of a study within which an input's name stands for one thing, or None.

    Two methods of a study may well be given two objects of one name, such as ``<lambda>``.
    """
    if given.is_object and run.named:
        return run.study, run.named.world, run.named.method
    return None


def _separate_versions(runs: Sequence[FinishedRun], mix: bool, changes: _Changes) -> dict[str, str]:
    """Add to ``changes`` the version of each input but the data, if it has several."""
    uses: dict[object, dict[FinishedRun, Input]] = defaultdict(dict)
    for run in runs:
        for each in run.identity.inputs.values():
            # A partial's own seed changes from run to run, like the run's.
            if each.kind != "data" and not each.key.endswith(".seed"):
                uses[each.kind, each.name, _scope_of_name(run, each)][run] = each
    warnings: dict[str, list[str]] = defaultdict(list)
    for inputs in uses.values():
        first = next(iter(inputs.values()))
        counts = Counter(each.version for each in inputs.values())
        listed = ", ".join(f"{version} in {counted(n, 'run')}" for version, n in counts.items())
        changed = f"{_WHAT_CHANGED[first.kind]} ({listed})"
        is_edited = any(a.matches(b) is False for a, b in combinations({*inputs.values()}, 2))
        is_edited |= first.kind == "file" and len(counts) > 1
        is_mixable = first.kind != "adaptations"
        if is_edited and mix and is_mixable:
            text = f"{changed}, and the versions are averaged"
        elif is_edited:
            text = f"{changed}. The versions are kept apart"
            if is_mixable:
                text += "; --mix-code averages them"
            key = f"{first.key}.{VERSION}"
            for run, each in inputs.items():
                changes[run][key] = "/".join(filter(None, [changes[run].get(key), each.version]))
        elif any("+" in version for version in counts):
            text = f"{_WHAT_CHANGED[first.kind]} in the middle of a run ({listed})"
        elif len(counts) > 1 and first.kind == "code":
            text = f"fingerprints that cannot be compared are taken to be the same code ({listed})"
        else:
            continue
        warnings[first.name].append(text)
    return {name: "; ".join(texts) for name, texts in warnings.items()}


@dataclass(eq=False)
class _DataCopy:
    """The runs that read the same data, and the distinct records that they have of it."""

    runs: list[FinishedRun] = field(default_factory=list)
    records: set[Input] = field(default_factory=set)

    def matches(self, other: "_DataCopy") -> set[bool | None]:
        """Return whether the data is the same, by each pair of records that can tell."""
        return {a.matches(b) for a in self.records for b in other.records} - {None}


def _separate_data(runs: Sequence[FinishedRun], mix: bool, changes: _Changes) -> dict[str, str]:
    """Add to ``changes`` one path for each copy of the data, and a version if it was edited."""
    datasets: dict[object, list[FinishedRun]] = defaultdict(list)
    for run in runs:
        reading = identity(reading_settings(run.settings))
        datasets[reading, _scope_of_name(run, run.identity.data)].append(run)
    warnings = {}
    for alike in datasets.values():
        sources: dict[str, list[FinishedRun]] = defaultdict(list)
        for run in alike:
            sources[run.identity.data.name].append(run)
        versions = []
        for name, readers in sources.items():
            # Under one name, the data is taken to be the same unless a digest says otherwise.
            singles = [_DataCopy([run], {run.identity.data}) for run in readers]
            own = _merge(singles, presumed=True)
            if len(own) > 1:
                warnings[name] = _about_edited_data(own, mix)
            records = {run.identity.data for run in readers}
            versions += [_DataCopy(readers, records)] if mix else own
        copies = _merge(versions, presumed=alike[0].settings["dataset.name"] in _STANDARD_DATA)
        paths = [copy.runs[0].settings.get("dataset.path") for copy in copies]
        for copy, path in zip(copies, paths, strict=True):
            for run in copy.runs:
                changes[run]["dataset.path"] = (path or "default") if len({*paths}) > 1 else None
                if paths.count(path) > 1:
                    changes[run][f"data.{VERSION}"] = copy.runs[0].identity.data.version
    return warnings


def _merge(copies: Sequence[_DataCopy], presumed: bool) -> list[_DataCopy]:
    """Join the copies with equal digests, and if ``presumed``, those that cannot be compared."""
    merged: list[_DataCopy] = []
    for copy in copies:
        matches = [known.matches(copy) for known in merged]
        if {True} in matches:
            same = merged[matches.index({True})]
        elif presumed and set() in matches:
            same = merged[matches.index(set())]
        else:
            same = _DataCopy()
            merged.append(same)
        same.runs += copy.runs
        same.records |= copy.records
    return merged


def _about_edited_data(versions: Sequence[_DataCopy], mix: bool) -> str:
    listed = ", ".join(
        f"{copy.runs[0].identity.data.version} in {counted(len(copy.runs), 'run')}"
        for copy in versions
    )
    if mix:
        return f"the data changed ({listed}), and the versions are averaged"
    return f"the data changed ({listed}). The versions are kept apart; --mix-data averages them"


def _fill_defaults(runs: Sequence[FinishedRun]) -> list[FinishedRun]:
    """Spell out an option's default in the runs that left it out, if other runs gave the option.

    A run that recorded no defaults takes those that the others recorded, if they agree.
    """
    recorded: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for run in runs:
        for key, default in _defaults(run).items():
            if default not in recorded[key, _function(run, key)]:
                recorded[key, _function(run, key)].append(default)
    given = {
        (key, function): defaults
        for (key, function), defaults in recorded.items()
        if any(key in run.settings and _function(run, key) == function for run in runs)
    }
    filled = []
    for run in runs:
        missing = {}
        for (key, function), defaults in given.items():
            if key in run.settings or _function(run, key) != function:
                continue
            if key in _defaults(run) or len(defaults) == 1:
                missing[key] = _defaults(run).get(key, defaults[0])
        filled.append(run.with_settings(missing))
    return filled


def _defaults(run: FinishedRun) -> dict[str, Any]:
    """Return the defaults of the options of the run's own functions."""
    defaults = run.info.get("defaults")
    return defaults if isinstance(defaults, dict) else {}


def _function(run: FinishedRun, key: str) -> str:
    """Return the function that an option belongs to."""
    return str(run.settings.get(f"{key.partition('.')[0]}.function"))
