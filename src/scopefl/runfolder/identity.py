"""What makes two runs the same run: their settings, and all that the settings only name.

A setting such as ``dataset.path=data.csv`` stays the same when the file is edited. So ``run.json``
also holds a digest of each input: the user's code, the files that options name, the whole data
before its split, the starting weights and the tokeniser. The corrected results that a run predates
are part of its settings.

Sweeps, studies, reports and ``resume`` all compare runs through this module.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from scopefl.config.fingerprints import FILE_SCHEMES, history, scheme
from scopefl.config.settings import PREDATES, identifying, identity, is_among
from scopefl.methods.references import is_own, pretrained
from scopefl.system.credentials import KEYED

Kind = Literal["code", "file", "data", "weights", "tokeniser", "adaptations"]

WORKLOAD_KEYS = ("dataset", "partition", "model", "finetune", "task", "clients", "privacy", "seed")
"""The settings that decide which examples and which initial model a run gets."""

_DIGEST_OF_NOTHING = hashlib.sha256().hexdigest()
_SHOWN_DIGITS = 10


class Input(NamedTuple):
    """Something that a run depends on, and that its settings only name.

    Attributes:
        kind: what it is.
        name: the setting that names it, as in ``mechanism=/my.py:select``.
        digests: pairs of a scope and a digest, the most telling first. Two digests can be compared
            only if they have the same scope, which says how and of what they were taken.
    """

    kind: Kind
    name: str
    digests: tuple[tuple[str, str], ...]

    @property
    def key(self) -> str:
        """The key of the setting that names it."""
        return self.name.partition("=")[0]

    @property
    def version(self) -> str:
        """Its most telling digest, short enough for a label."""
        digest = self.digests[0][1]
        return digest if self.kind in ("code", "file", "adaptations") else digest[:_SHOWN_DIGITS]

    @property
    def is_object(self) -> bool:
        """Whether it was given as a Python object, whose name may be that of another object."""
        return "<" in self.name

    def matches(self, other: "Input") -> bool | None:
        """Tell whether two inputs are the same. None says that their digests cannot tell."""
        theirs = dict(other.digests)
        for scope, digest in self.digests:
            if scope in theirs:
                return digest == theirs[scope]
        return None


class Change(NamedTuple):
    """An input that has the same name as before, and other contents."""

    before: Input
    now: Input

    @property
    def is_mixable(self) -> bool:
        """Whether ``mix_code`` passes over it. Other data or adaptations always change results."""
        return self.now.kind not in ("data", "adaptations")

    @property
    def subject(self) -> str:
        """What has changed, as the start of a sentence."""
        return {
            "code": "code has",
            "file": "a file has",
            "data": "the data has",
            "weights": "the starting weights have",
            "tokeniser": "the tokeniser has",
            "adaptations": "what scopefl allows for in the model has",
        }[self.now.kind]

    def describe(self, since: str) -> str:
        """Return a sentence that says what has changed since some event."""
        theirs = dict(self.now.digests)
        scope, before = next(pair for pair in self.before.digests if pair[0] in theirs)
        before, now = (
            each._replace(digests=((scope, digest),)).version
            for each, digest in ((self.before, before), (self.now, theirs[scope]))
        )
        return (
            f"{self.subject} changed since {since}: {self.now.name} was {before}, and is now {now}"
        )


@dataclass(frozen=True)
class Identity:
    """All that decides a run's results.

    Attributes:
        settings: by dotted key, without those that only say where the run happens.
        inputs: by kind and name.
    """

    settings: dict[str, Any]
    inputs: dict[tuple[Kind, str], Input]

    @classmethod
    def of(cls, info: Mapping[str, Any], settings: Mapping[str, Any]) -> Self:
        """Return the identity of a run from its ``run.json`` and its ``config.yaml``."""
        flat = identifying(settings)
        inputs = [*_code(info), *_data(info, flat), *_model(info, flat)]
        return cls(flat, {(each.kind, each.name): each for each in inputs})

    @property
    def data(self) -> Input:
        """The input that is the run's data."""
        return next(each for each in self.inputs.values() if each.kind == "data")

    def changes(self, later: "Identity") -> list[Change]:
        """Return the inputs that a later run has under the same name, with other contents."""
        found = []
        for place, before in self.inputs.items():
            # A run that went on with edited code lists each version, and the last is the one to
            # compare with.
            latest = tuple((scope, digest.split("+")[-1]) for scope, digest in before.digests)
            before = before._replace(digests=latest)
            if place in later.inputs and before.matches(later.inputs[place]) is False:
                found.append(Change(before, later.inputs[place]))
        return found


def code_changes(recorded: Mapping[str, list[str]], now: Mapping[str, str]) -> list[Change]:
    """Return the plug-ins and files whose fingerprints differ from a run's ``code``."""
    before = Identity.of({"code": recorded}, {})
    return before.changes(Identity.of({"code": history({}, now)}, {}))


def _code(info: Mapping[str, Any]) -> Iterator[Input]:
    for name, versions in info.get("code", {}).items():
        scope = scheme(versions[-1])
        kind: Kind = "file" if scope in FILE_SCHEMES else "code"
        yield Input(kind, name, ((scope, "+".join(versions)),))


def _data(info: Mapping[str, Any], settings: Mapping[str, Any]) -> Iterator[Input]:
    """Yield the data, known by all its examples, or else by those that the run's seed drew."""
    if "data" not in info:
        return
    asked = {
        key: value
        for key, value in settings.items()
        if is_among(key, WORKLOAD_KEYS) and key != "dataset.path" and not key.endswith(PREDATES)
    }
    # Whether the clients are the data's owners decides whether the owners are read at all.
    reading = reading_settings(asked) | {
        "task": settings.get("task"),
        "has_owners": settings.get("partition.name") == "natural",
    }
    digests = []
    if info["data"].get("digest"):
        digest = str(info["data"]["digest"])
        scope = "keyed" if digest.startswith(KEYED) else "whole"
        digests.append((f"{scope} {identity(reading)}", digest.removeprefix(KEYED)))
    digests.append((f"drawn {identity(asked)}", str(info["data"].get("fingerprint"))))
    if settings.get("dataset.function"):
        name = f"dataset={settings['dataset.function']}"
    elif settings.get("dataset.path"):
        name = f"dataset.path={settings['dataset.path']}"
    else:
        name = f"dataset={settings.get('dataset.name')}"
    yield Input("data", name, tuple(digests))


def reading_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that say how the data is read, but not where or how much of it."""
    others = [
        f"dataset.{key}" for key in ("path", "train_size", "test_size", "client_test", PREDATES)
    ]
    reading = {k: v for k, v in settings.items() if k.startswith("dataset.") and k not in others}
    # Only null, which asks for the data's own validation set, changes what is read.
    return reading | {"dataset.validation_size": bool(settings.get("dataset.validation_size"))}


def _model(info: Mapping[str, Any], settings: Mapping[str, Any]) -> Iterator[Input]:
    """Yield the starting weights, the tokeniser, and what the run allowed for in its model."""
    record, name = info.get("model", {}), f"model={settings.get('model')}"
    digests = []
    if "weights" in record:
        # The layers of a user's model follow the data's shape, and a table's width can follow the
        # seed, through the categories that the training rows happen to hold.
        fitted_to = list(info["data"].get("shape", ())), info["data"].get("classes")
        scope = "weights" if pretrained(settings.get("model")) else f"weights {fitted_to}"
        digests.append((scope, str(record["weights"])))
    if info.get("backbone") not in (None, _DIGEST_OF_NOTHING):
        finetune = {key: value for key, value in settings.items() if key.startswith("finetune.")}
        digests.append((f"frozen {identity(finetune)}", str(info["backbone"])))
    if digests:
        yield Input("weights", name, tuple(digests))
    if "data" in info and is_own(settings.get("model")):
        adaptations = " and ".join(record.get("adaptations", ())) or "none"
        scope = f"adaptations {settings.get('finetune.name')}"
        yield Input("adaptations", name, ((scope, adaptations),))
    if "tokenizer" in record:
        yield Input("tokeniser", name, (("tokeniser", str(record["tokenizer"]["digest"])),))
