"""The IDX files of MNIST, Fashion-MNIST, EMNIST and their kin."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Part, Reading, Split
from scopefl.data.sources.files import Files, Name
from scopefl.errors import InputError
from scopefl.system.wording import some

_NAME = re.compile(
    r"(?:(?P<set>.+)[-_])?(?P<split>train|t10k|test)[-_](?P<content>images|labels)"
    r"[-._]idx[13][-_]ubyte(?:\.gz)?",
    re.IGNORECASE,
)
# The two have the same file names, and differ in their first training labels.
_FIRST_LABELS = {
    bytes([5, 0, 4, 1, 9, 2, 1, 3, 1, 4, 3, 5]): "mnist",
    bytes([9, 0, 0, 3, 0, 2, 7, 2, 5, 5, 0, 9]): "fashion_mnist",
}


def claim(files: Files, reading: Reading) -> list[Name]:
    """Of several sets, such as EMNIST's six, take the one that ``dataset.split`` names."""
    sets = {name: (found["set"] or "").lower() for name in files if (found := _parse(name))}
    short = {name: each.removeprefix("emnist-") for name, each in sets.items()}
    choices = sorted(set(short.values()))
    wanted = reading.split or ("" if "" in choices or not choices else choices[0])
    if choices and (wanted not in choices or (wanted and not reading.split and choices[1:])):
        raise InputError(
            f"{files.path} holds the IDX sets {some(filter(None, choices), 8) or 'of one dataset'}"
            f"{f', but not {wanted}' * (wanted not in choices)}; choose with dataset.split"
        )
    return [name for name in sets if short[name] == wanted]


def read(files: Files, reading: Reading) -> Corpus:
    """Read the four files, zipped or not, from wherever they lie under the path."""

    def part(split: Split) -> Part:
        pixels = _array(files, _find(files, split, "images"), 3)
        labels = _array(files, _find(files, split, "labels"), 1)
        return Part.checked(split, pixels, labels, f"{files.path} ({split} files)")

    return Corpus.gather(files.path, [part("train"), part("test")], reading, "images")


def recognise(files: Files) -> dict[Name, str]:
    """Return the folders whose labels show them to hold MNIST or Fashion-MNIST."""
    return {
        name.parent: dataset
        for name in files
        if _holds(name, "train", "labels") and (dataset := _FIRST_LABELS.get(files[name][8:20]))
    }


def _parse(name: Name) -> re.Match[str] | None:
    return _NAME.fullmatch(name.name)


def _holds(name: Name, split: Split, content: str) -> bool:
    found = _parse(name)
    return (
        found is not None
        and found["content"].lower() == content
        and (found["split"].lower() == "train") == (split == "train")
    )


def _find(files: Files, split: Split, content: str) -> Name:
    names = [name for name in files if _holds(name, split, content)]
    if not names:
        stem, dimensions = "train" if split == "train" else "t10k", 3 if content == "images" else 1
        raise InputError(
            f"{files.path} lacks {stem}-{content}-idx{dimensions}-ubyte, zipped or not; "
            "give the folder that holds all four IDX files"
        )
    if any(files[name] != files[names[0]] for name in names[1:]):
        raise InputError(
            f"{files.path} holds files that differ: {some(names)}; "
            "give the folder of one dataset, with one whole copy of each file"
        )
    return names[0]


def _array(files: Files, name: Name, dimensions: int) -> NDArray[np.uint8]:
    content, start = files[name], 4 + 4 * dimensions
    if len(content) < start or content[:4] != bytes([0, 0, 8, dimensions]):
        raise InputError(f"{files.where(name)} is not an IDX file of bytes; fetch it again")
    shape = np.frombuffer(content, ">u4", dimensions, 4).tolist()
    if not 0 < len(content) - start == math.prod(shape):
        raise InputError(
            f"{files.where(name)} is truncated or damaged: it announces {math.prod(shape)} bytes "
            f"of data and holds {len(content) - start}; fetch it again"
        )
    return np.frombuffer(content, np.uint8, offset=start).reshape(shape)
