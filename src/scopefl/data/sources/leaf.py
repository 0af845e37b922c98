"""The JSON files of the LEAF benchmark (Caldas et al., 2018), which list each user's examples."""

import ast
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Keys, Part, Rows, row_keys
from scopefl.data.encoding import Form
from scopefl.data.options import DataOptions
from scopefl.data.sources.files import Files, Name, is_metadata_file, suffix
from scopefl.data.sources.names import path_of, place_files
from scopefl.errors import InputError
from scopefl.system.messages import counted, note, some

_FEMNIST = (28, 28)
# What LEAF's scripts leave beside train/ and test/.
_STAGES = {"raw_data", "intermediate", "all_data", "sampled_data", "rem_user_data"}


@dataclass(frozen=True)
class _Characters:
    """Texts of one length, as code points."""

    points: NDArray[Any]

    def keys(self) -> Keys:
        return row_keys(self.points)

    def columns(self) -> Iterator[NDArray[Any]]:
        yield from self.points.T

    def encode(self, rows: Rows, fit_rows: Rows, form: Form) -> tuple[NDArray[Any], Form]:
        """Number the characters of ``fit_rows`` in their order. Any other is the token 0."""
        alphabet, points = np.unique(self.points[fit_rows]), self.points[rows]
        known = np.isin(points, alphabet)
        if not known.all():
            unknown = some(repr(chr(point)) for point in np.unique(points[~known]))
            note(f"Read as {chr(alphabet[0])!r}, since no training text has them: {unknown}")
        characters = "".join(map(chr, alphabet.tolist()))
        return np.where(known, alphabet.searchsorted(points), 0), replace(form, alphabet=characters)


def find_leaf_files(files: Files, names: Sequence[Name]) -> list[Name]:
    """Return the JSON files in LEAF's format, without the stages that led to them."""
    found = [name for name in names if suffix(name) == ".json" and not is_metadata_file(name)]
    final = [name for name in found if not _STAGES.intersection(name.parts[:-1])]
    folders: set[Name] = set()
    for name in final or found:
        if name.parent not in folders and b'"user_data"' in files.read(name):
            folders.add(name.parent)
    return [name for name in final or found if name.parent in folders]


def read_leaf(files: Files, names: Sequence[Name], options: DataOptions) -> Corpus:
    """Read each user's examples. Rows of 784 numbers are images, and text is a row of tokens."""
    places = place_files({name: path_of(name) for name in names}, options, files.path)
    parts, empty, has_texts = [], set(), False
    folders: dict[tuple[str, str], Name] = {}
    for name, place in places.items():
        split = place.split or "train"
        for user, inputs, labels in _users(files, name):
            source = f"{files.where(name)} (user {user:.40})"
            folder = folders.setdefault((split, user), name.parent)
            if folder != name.parent and place.depth is None:
                raise InputError(
                    f"{files.path} has the user {user:.40} in both {folder} and {name.parent}, "
                    "which are stages of LEAF's scripts; give dataset.path one of the two"
                )
            if not inputs and not labels:
                empty.add(user)
                continue
            if inputs and all(isinstance(text, str) for text in inputs):
                has_texts, inputs = True, _code_points(inputs, source)
                # In quotes, since the next character may be a space or a digit.
                labels = [repr(label) if isinstance(label, str) else label for label in labels]
            part = Part.checked(split, inputs, labels, user, source, options)
            if part.inputs.dtype == np.float64:  # FEMNIST would take 5 GB.
                part = replace(part, inputs=part.inputs.astype(np.float32))
            parts.append(part)
    empty -= {str(part.owners[0]) for part in parts}
    if empty:
        note(f"Left out {counted(len(empty), 'user')} without examples: {some(sorted(empty))}")
    if all(part.inputs.shape[1:] == (math.prod(_FEMNIST),) for part in parts) and not has_texts:
        parts = [replace(part, inputs=part.inputs.reshape(-1, *_FEMNIST)) for part in parts]
    corpus = Corpus.gather(files.path, parts, options)
    return _as_characters(corpus) if has_texts else corpus


def _as_characters(corpus: Corpus) -> Corpus:
    """Return a corpus of code points as texts whose characters become tokens after the split."""
    parts = corpus.parts.values()
    if len({part.inputs.shape[1:] for part in parts}) > 1:
        raise InputError(f"{corpus.source}: the texts differ in length; pad or crop them")
    labels = {label for part in parts for label in part.labels.tolist()}
    spellings = {label: ast.literal_eval(label) for label in labels if isinstance(label, str)}
    points = corpus.joined_inputs()
    corpus = corpus.with_joined_inputs(np.arange(len(points)))
    form = Form(text="characters", spellings=spellings)
    return replace(corpus, kind="tokens", form=form, raw=_Characters(points))


def _users(files: Files, name: Name) -> Iterator[tuple[str, list[Any], list[Any]]]:
    """Yield the name, the inputs and the labels of each user in a file."""
    where, content = files.where(name), files.read(name)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not whole JSON: {error}") from error
    users = document.get("user_data") if isinstance(document, dict) else None
    if not isinstance(users, dict) or not all(
        isinstance(own, dict) and isinstance(own.get("x"), list) and isinstance(own.get("y"), list)
        for own in users.values()
    ):
        raise InputError(
            f"{where} is not in LEAF's form, "
            '{"user_data": {"NAME": {"x": [...], "y": [...]}}}; save a table as CSV'
        )
    for user, own in sorted(users.items()):
        yield user, own["x"], own["y"]


def _code_points(texts: list[str], source: str) -> list[Any]:
    if texts[0].lower().endswith((".jpg", ".png")):
        raise InputError(
            f"{source} lists file names, not pictures; put the pictures in the folders "
            "<user>/train/<class>/ and <user>/test/<class>/"
        )
    return [list(map(ord, text)) for text in texts]
