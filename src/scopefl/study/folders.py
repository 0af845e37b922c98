"""Where each run of a study lives. A run is known by its whole resolved config and by its code."""

import hashlib
import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from joblib.hashing import NumpyHasher

from scopefl.config import Config
from scopefl.config.fingerprints import changes, fingerprints
from scopefl.config.settings import RUNTIME_KEYS, identity, public_settings
from scopefl.errors import InputError
from scopefl.study.sweeps import identities, runs_in

_LONGEST_NAME, _DIGITS = 80, 8


class Entry(NamedTuple):
    """One run of a study: the names of its ``world`` and its ``method``, and its ``seed``."""

    world: str
    method: str
    seed: int

    def __str__(self) -> str:
        return f"{self.world}, {self.method}, seed {self.seed}"


@dataclass(frozen=True, eq=False)
class Job:
    """A run that a study needs.

    Attributes:
        plugins: their fingerprints when the study began.
        inputs: the digest of its objects and its file of data, if it has any.
    """

    entry: Entry
    config: Config
    plugins: dict[str, str]
    inputs: str

    @property
    def code(self) -> str:
        """The digest of what its config does not show, with which its folder's name ends."""
        return self.inputs + digest((sorted(self.plugins.items()), None))

    @property
    def files(self) -> dict[str, list[str]]:
        """What ``run.json`` must say of its plug-ins, but for objects, which a worker rebuilds."""
        return {name: [version] for name, version in self.plugins.items() if "<" not in name}

    def check_code(self) -> None:
        """Refuse to play a plug-in's new version into a folder that is named after the old."""
        if changed := changes({"code": self.files}, fingerprints(self.config)):
            raise InputError(
                f"code has changed since the study began: {changed[0]}. Give the command again"
            )

    @property
    def can_grow(self) -> bool:
        """A cosine schedule depends on the number of rounds from the first one on."""
        return self.config.training.schedule != "cosine"

    @property
    def key(self) -> str:
        """Its settings but for the rounds, in which a run can grow."""
        return identity(public_settings(self.config) | {"rounds": None})


def inputs_digest(config: Config, settings: dict[str, Any], names: object) -> str:
    """Two Python objects can differ in ways that no fingerprint sees, so ``names`` parts them."""
    data, path = config.dataset.function, config.dataset.path
    given = [v for key, v in settings.items() if key not in RUNTIME_KEYS and v is not data]
    # Data counts as a whole, since it may be plain lists.
    objects = [*_objects(given), *[data] * (not isinstance(data, str | None))]
    held = [(each.args, each.keywords) for each in objects if isinstance(each, partial)]
    held += [each for each in objects if not callable(each)]
    unseen = [names, *map(_hashed, held)] if objects else []
    if path and path.is_file():
        status = path.stat()
        unseen.append(_file_digest(path, (status.st_mtime_ns, status.st_ctime_ns, status.st_size)))
    return digest(unseen) if unseen else ""


def digest(thing: object) -> str:
    return hashlib.sha256(repr(thing).encode()).hexdigest()[:_DIGITS]


class _Stored(NamedTuple):
    folder: Path
    rounds: int
    is_finished: bool
    code: dict[str, list[str]]
    started: str

    def has_code_of(self, job: Job) -> bool:
        """The name is not enough, as ``mix_code`` may have continued the run with other code."""
        is_edited = any(self.code.get(name, own) != own for name, own in job.files.items())
        return self.folder.name.endswith(f"-{job.code}") and not is_edited


class Folders:
    """The runs in a folder, found by what they are, and not by the names that a study gave them."""

    def __init__(self, root: Path, mix_code: bool) -> None:
        self._root, self._mix_code = root, mix_code
        self.has_faults = False
        self._stored: dict[str, list[_Stored]] = defaultdict(list)
        for folder, info, settings in runs_in(root):
            is_finished = info["status"] == "finished"
            self.has_faults |= bool(info["faults"])
            code, started = info.get("code", {}), str(info.get("started"))
            stored = _Stored(folder, settings["rounds"], is_finished, code, started)
            for form in identities(info, settings | {"rounds": None}):
                self._stored[form].append(stored)

    def place(self, jobs: Sequence[Job]) -> tuple[dict[Job, Path], dict[Path, Job], int]:
        """Return each job's folder, the folders with work left, and how many runs are outdated.

        Jobs that are the same run share a folder. A shorter run is extended if no job needs it.
        """
        keys = {job: job.key for job in jobs}
        needed = {(keys[job], job.config.rounds) for job in jobs}
        places: dict[tuple[str, int, str], Path] = {}
        left, replaced = dict[Path, Job](), 0
        for job, key in keys.items():
            if (run := (key, job.config.rounds, job.code)) in places:
                continue
            fitting = [
                each
                for each in self._stored[key]
                if each.rounds == job.config.rounds
                or (
                    each.rounds < job.config.rounds
                    and job.can_grow
                    and (key, each.rounds) not in needed
                )
            ]
            usable = [e for e in fitting if self._will_do(e, job) and e.folder not in left]
            best = max(
                usable,
                key=lambda e: (e.rounds, e.is_finished, e.has_code_of(job), e.started),
                default=None,
            )
            places[run] = best.folder if best else self._new(job, run)
            replaced += bool(fitting) and not any(self._will_do(each, job) for each in fitting)
            if not best or not best.is_finished or best.rounds < job.config.rounds:
                left[places[run]] = job
        folders = {job: places[key, job.config.rounds, job.code] for job, key in keys.items()}
        return folders, left, replaced

    def _will_do(self, stored: _Stored, job: Job) -> bool:
        """``mix_code`` passes over an edit, but never over other objects or other data."""
        has_inputs = stored.folder.name[:-_DIGITS].endswith(f"-{job.inputs}")
        return has_inputs and (self._mix_code or stored.has_code_of(job))

    def _new(self, job: Job, run: object) -> Path:
        """Processes that share a study come to the same name, and so to the same lock."""
        world, method, seed = job.entry
        words = re.sub(r"[^\w,.+-]+", "_", f"{world},{method}", flags=re.ASCII).lstrip(".")
        taken = {each.folder for each in self._stored[job.key]}
        while True:
            name = f"{words[:_LONGEST_NAME]},seed={seed}-{(run := digest(run))}-{job.code}"
            if self._root / name not in taken:
                return self._root / name


def _objects(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        yield from (found for each in value for found in _objects(each))
    elif not isinstance(value, str | int | float | Path | None):
        yield value


@lru_cache
def _file_digest(path: Path, _version: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Hasher(NumpyHasher):  # type: ignore[misc]
    def save(self, obj: Any) -> None:
        """A tensor's pickle holds its address, so no later process would know its runs."""
        is_tensor = "torch" in sys.modules and isinstance(obj, sys.modules["torch"].Tensor)
        if is_tensor:
            flat = obj.detach().cpu().contiguous().reshape(-1)
            obj = str(obj.dtype), tuple(obj.shape), flat.view(sys.modules["torch"].uint8).numpy()
        super().save(obj)


def _hashed(thing: object) -> str:
    try:
        return str(_Hasher().hash(thing))
    except Exception:  # What cannot be pickled is told apart by the study's names alone.
        return type(thing).__name__
