"""The index of the runs in a folder, through which sweeps and studies find their finished work.

A stored run is found by its identity (see ``runfolder/identity.py``), and never by its name.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from scopefl.config import Config
from scopefl.config.fingerprints import fingerprints, history, of_objects
from scopefl.config.settings import identifying, identity, is_among, public_settings
from scopefl.errors import InputError
from scopefl.methods.references import is_own, loading_files_once
from scopefl.report.runs import read_finished, without_folder
from scopefl.runfolder.folder import INFO, MODEL, read_header, requested_settings
from scopefl.runfolder.identity import WORKLOAD_KEYS, Change, Identity, code_changes
from scopefl.study.design import Entry
from scopefl.system.messages import redirected, warn

_LONGEST_NAME = 80


def short_digest(thing: object) -> str:
    """Return eight hexadecimal digits that stand for a thing's ``repr``."""
    return hashlib.sha256(repr(thing).encode()).hexdigest()[:8]


@dataclass(frozen=True, eq=False)
class Job:
    """A run that a sweep or a study needs.

    Attributes:
        code: the fingerprints of its plug-ins and files when it was planned.
        entry: what a study calls it.
    """

    config: Config
    code: dict[str, str]
    entry: Entry = Entry("", "", 0)  # noqa: RUF009 (a tuple)

    @classmethod
    def of(cls, config: Config) -> Self:
        """Return the job of a config, with the fingerprints that it has now."""
        code = fingerprints(config)
        return cls(config.with_object_fingerprints(of_objects(code)), code)

    def with_seed(self, seed: int) -> Self:
        """Return the same job under another seed."""
        config = self.config.model_copy(update={"seed": seed})
        return replace(self, config=config, entry=self.entry._replace(seed=seed))

    @cached_property
    def key(self) -> str:
        """A digest of its settings but for the rounds, in which a run can grow."""
        return _settings_key(public_settings(self.config))

    @property
    def objects(self) -> tuple[int, ...]:
        """The addresses of its data and its model, if those are Python objects."""
        given = self.config.dataset.function, self.config.model
        return tuple(id(each) for each in given if not isinstance(each, str | None))

    @property
    def signature(self) -> tuple[object, ...]:
        """What is equal for two jobs of one command if they are the same run."""
        return self.key, self.config.rounds, *sorted(self.code.items()), self.objects


class Workloads:
    """Finds out which data and which starting weights a job would get now.

    That takes loading them, which is done once for all the jobs that share them.
    """

    def __init__(self) -> None:
        self._loaded: dict[object, tuple[dict[str, Any], int]] = {}

    def identity(self, job: Job, *, always_load: bool = False) -> Identity:
        """Return the identity that a job's run would have if it started now.

        Built-in data with a built-in model cannot change, and is left out unless ``always_load``.
        """
        config, settings = job.config, public_settings(job.config)
        info: dict[str, Any] = {"code": history({}, job.code)}
        has_own_data = config.dataset.path or config.dataset.function is not None
        if not (always_load or has_own_data or is_own(config.model)):
            return Identity.of(info, settings)
        asked = {k: v for k, v in identifying(settings).items() if is_among(k, WORKLOAD_KEYS)}
        code = [each for name, each in job.code.items() if name.startswith(WORKLOAD_KEYS)]
        key = identity(asked), job.objects, *code
        if key not in self._loaded:
            self._loaded[key] = _describe_workload(config)
        workload, clients = self._loaded[key]
        return Identity.of(info | workload, settings | {"clients": clients})


def _describe_workload(config: Config) -> tuple[dict[str, Any], int]:
    """Return what ``run.json`` would say of a run's data and model, and the number of clients."""
    # Only here, so that finding the runs of built-in methods need not wait for torch.
    from scopefl.runfolder.frozen import describe_backbone
    from scopefl.simulation.world.datasets import load_workload

    # The run itself will give the notes on the data.
    with loading_files_once(), redirected(lambda _note: None):
        workload = load_workload(config)
        model = describe_backbone(config, workload.data, workload.model)
    return {"data": workload.data.describe(), **model}, len(workload.shares)


class IndexedRun(NamedTuple):
    """A stored run, as its ``run.json`` and ``config.yaml`` describe it."""

    folder: Path
    info: dict[str, Any]
    settings: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a run's header."""
        return cls(folder, *read_header(folder))

    @property
    def identity(self) -> Identity:
        """All that decides its results."""
        return Identity.of(self.info, self.settings)

    @property
    def rounds(self) -> int:
        """How many rounds it has, or will have when it is finished."""
        return int(self.settings["rounds"])

    @property
    def is_finished(self) -> bool:
        """Whether it has come to its end."""
        return bool(self.info["status"] == "finished")

    @property
    def spellings(self) -> list[dict[str, Any]]:
        """Its settings as they were requested, and as its data completed them."""
        return [requested_settings(self.info, self.settings), self.settings]


class Placement(NamedTuple):
    """Where some jobs' runs are.

    Attributes:
        folders: each job's. Jobs that are the same run share one.
        left: the folders that have work left, with their jobs.
        outdated: how many of those replace a run whose code, files, data or weights have changed.
    """

    folders: dict[Job, Path]
    left: dict[Path, Job]
    outdated: int


class Index:
    """The runs that lie directly in a folder.

    Args:
        root: the folder, which need not exist.
        mix_code: counts a run as a job's although its code, files or weights have changed since.
        workloads: what is known of today's data and weights.

    Attributes:
        runs: those whose ``run.json`` and ``config.yaml`` can be read.
    """

    def __init__(
        self, root: Path, mix_code: bool = False, workloads: Workloads | None = None
    ) -> None:
        self._root, self._mix_code, self._workloads = root, mix_code, workloads or Workloads()
        self.runs: list[IndexedRun] = []
        self._by_key: dict[str, list[IndexedRun]] = defaultdict(list)
        for file in sorted(root.glob(f"*/{INFO}")):
            try:
                run = IndexedRun.read(file.parent)
            except InputError:
                continue  # It is named if a job comes to its folder.
            self.runs.append(run)
            for key in set(map(_settings_key, run.spellings)):
                self._by_key[key].append(run)

    def refuse_changes(self, jobs: Sequence[Job]) -> None:
        """Refuse jobs whose code, files, data or weights are not those of the stored runs."""
        for run in self._representative_runs():
            stored = run.identity
            # Under the run's own seed, as an earlier release recorded only what its seed drew.
            seeded = [job.with_seed(run.settings["seed"]) for job in jobs]
            for job in {job.signature: job for job in seeded}.values():
                for change in stored.changes(self._workloads.identity(job)):
                    if not (self._mix_code and change.is_mixable):
                        raise InputError(describe_refusal(change, f"{run.folder} was run"))

    def _representative_runs(self) -> Iterator[IndexedRun]:
        """Yield as few runs as have each input of the folder's runs, in each of its versions."""
        seen: set[object] = set()
        for run in self.runs:
            inputs = {(each.name, each.digests[0]) for each in run.identity.inputs.values()}
            if not inputs <= seen and not run.info["faults"]:
                seen |= inputs
                yield run

    def place(self, jobs: Sequence[Job]) -> Placement:
        """Give each job the best of its stored runs, or else a new folder."""
        needed = {(job.key, job.config.rounds) for job in jobs}
        places: dict[object, Path] = {}
        left: dict[Path, Job] = {}
        outdated = 0
        for job in jobs:
            if job.signature in places:
                continue
            fitting = [run for run in self._by_key[job.key] if _fits(run, job, needed)]
            current = [run for run in fitting if self._is_run_of(run, job)]
            current.sort(key=lambda run: self._preference(run, job), reverse=True)
            free = (run for run in current if run.folder not in left)
            best = next((run for run in free if not is_damaged(run.folder)), None)
            folder = best.folder if best else self._new_folder(job, left)
            places[job.signature] = folder
            outdated += bool(fitting) and not current
            if not best or not best.is_finished or best.rounds < job.config.rounds:
                left[folder] = job
        return Placement({job: places[job.signature] for job in jobs}, left, outdated)

    def _is_run_of(self, run: IndexedRun, job: Job) -> bool:
        """Tell whether a run with a job's settings has its code, files, data and weights too."""
        changes = run.identity.changes(self._workloads.identity(job))
        code = run.info.get("code", {})
        # Two objects can have one name, so only an equal fingerprint shows that they are one.
        has_objects = all(code.get(name) == [each] for name, each in of_objects(job.code).items())
        if not self._mix_code:
            is_mixed = any(len(versions) > 1 for versions in code.values())
            return has_objects and not changes and not is_mixed
        # Another object is an edit, and not another method's, if the run was made for this method.
        has_other_objects = not has_objects or any(change.now.is_object for change in changes)
        if has_other_objects and not run.folder.name.startswith(f"{_folder_prefix(job)}-"):
            return False
        return all(change.is_mixable for change in changes)

    def _preference(self, run: IndexedRun, job: Job) -> tuple[object, ...]:
        """Rank a job's runs: the longest, a finished one, one with its code, the latest."""
        has_code = run.info.get("code", {}) == history({}, job.code)
        return run.rounds, run.is_finished, has_code, str(run.info.get("started"))

    def _new_folder(self, job: Job, allotted: Mapping[Path, Job]) -> Path:
        """Name a job's folder. Processes that share a study come to the same name and lock."""
        taken = {*allotted, *(run.folder for run in self.runs)}
        digest = short_digest((job.key, job.config.rounds, sorted(job.code.items())))
        while True:
            folder = self._root / f"{_folder_prefix(job)}-{digest}"
            if folder not in taken and not is_damaged(folder):
                return folder
            digest = short_digest(digest)


def is_damaged(folder: Path) -> bool:
    """Tell whether a folder holds a run that no report could read, and warn if so."""
    if not ((folder / INFO).exists() or (folder / MODEL).exists()):
        return False
    try:
        if IndexedRun.read(folder).is_finished:
            read_finished(folder, folder.name)
    except (InputError, OSError) as error:
        reason = without_folder(error, folder)
        warn(f"{folder} is damaged, and another run takes its place: {reason}")
        return True
    return False


def changed_code(planned: Mapping[str, str], config: Config) -> Change | None:
    """Return a plug-in or a table of a config that has been edited since it was planned."""
    changes = code_changes(history({}, planned), fingerprints(config))
    # A file that an option names may be a log, which an earlier run has written to.
    return next((change for change in changes if change.now.kind == "code"), None)


def describe_refusal(change: Change, since: str) -> str:
    """Return the message that refuses to add runs to others whose input has changed since."""
    advice = "Restore it, or choose another out="
    if change.is_mixable:
        advice += ". If the change alters no result, add --mix-code"
    return f"{change.describe(since)}. {advice}"


def _fits(run: IndexedRun, job: Job, needed: set[tuple[str, int]]) -> bool:
    """Tell whether a run has a job's rounds, or can grow to them and is not needed as it is."""
    if run.rounds == job.config.rounds:
        return True
    # A cosine schedule depends on the number of rounds from the first one on.
    can_grow = job.config.training.schedule != "cosine"
    return can_grow and run.rounds < job.config.rounds and (job.key, run.rounds) not in needed


def _settings_key(settings: Mapping[str, Any]) -> str:
    return identity({**settings, "rounds": None})


def _folder_prefix(job: Job) -> str:
    """Return the start of the name of a job's folder."""
    world, method, seed = job.entry
    words = re.sub(r"[^\w,.+-]+", "_", f"{world},{method}", flags=re.ASCII).lstrip(".")
    return f"{words[:_LONGEST_NAME]},seed={seed}"
