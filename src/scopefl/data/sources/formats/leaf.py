"""The JSON files of the LEAF benchmark (Caldas et al., 2018), which list each user's examples."""

import ast
import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scopefl.data.corpus import Corpus, Kind, Part, Reading
from scopefl.data.form import Form
from scopefl.data.sources.files import Files, Name, is_paper, suffix
from scopefl.data.sources.places import places_of, with_a_place
from scopefl.errors import InputError
from scopefl.system.wording import counted, some

_FEMNIST = (28, 28)


def claim(files: Files, _reading: Reading) -> list[Name]:
    """LEAF's scripts leave the raw data and their own stages beside ``train/`` and ``test/``."""
    names = with_a_place([name for name in files if suffix(name) == ".json"])
    own: set[Name] = set()
    for name in names:
        if name.parent not in own and b'"user_data"' in files[name]:
            own.add(name.parent)
    return [name for name in names if name.parent in own and not is_paper(name)]


def read(files: Files, reading: Reading) -> Corpus:
    """Rows of 784 numbers are FEMNIST's images, and text is read as one token per character."""
    parts, empty, texts = [], set(), False
    homes: dict[tuple[object, str], Name] = {}
    for name, (split, _) in zip(files, places_of(list(files)), strict=True):
        for user, inputs, labels in _users(files, name):
            source = f"{files.where(name)} (user {user:.40})"
            if (home := homes.setdefault((split, user), name.parent)) != name.parent and not split:
                raise InputError(
                    f"{files.path} has the user {user:.40} in both {home} and {name.parent}, which "
                    "are stages of LEAF's scripts; give dataset.path one of the two"
                )
            if not inputs and not labels:
                empty.add(user)
                continue
            if inputs and all(isinstance(text, str) for text in inputs):
                texts, inputs = True, _code_points(inputs, source)
                # In quotes, since the next character may be a space or a digit.
                labels = [repr(label) if isinstance(label, str) else label for label in labels]
            part = Part.checked(split or "train", inputs, labels, source, user, reading)
            if part.inputs.dtype == np.float64:  # FEMNIST would take 5 GB.
                part = replace(part, inputs=part.inputs.astype(np.float32))
            parts.append(part)
    kind: Kind | None = None
    form = Form()
    if texts:
        alphabet = np.unique(np.concatenate([np.unique(part.inputs) for part in parts]))
        names = {label for part in parts for label in part.labels.tolist()}
        spellings = {name: ast.literal_eval(name) for name in names if isinstance(name, str)}
        characters = "".join(map(chr, alphabet.tolist()))
        kind, form = "tokens", Form(text="characters", alphabet=characters, spellings=spellings)
        parts = [replace(part, inputs=alphabet.searchsorted(part.inputs)) for part in parts]
    elif all(part.inputs.shape[1:] == (math.prod(_FEMNIST),) for part in parts):
        parts = [replace(part, inputs=part.inputs.reshape(-1, *_FEMNIST)) for part in parts]
    empty -= {str(part.owners[0]) for part in parts}
    note = f"Left out {counted(len(empty), 'user')} without examples: {some(sorted(empty))}"
    return replace(Corpus.gather(files.path, parts, reading, kind, [note] * bool(empty)), form=form)


def _users(files: Files, name: Name) -> Iterator[tuple[str, list[Any], list[Any]]]:
    where, content = files.where(name), files[name]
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
