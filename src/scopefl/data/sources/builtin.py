"""The built-in datasets and their formats: IDX files, CIFAR's batches and SVHN's MATLAB files."""

import io
import math
import pickletools
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import distribution
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Part, Split
from scopefl.data.examples import Shape, arranged
from scopefl.data.options import DataOptions
from scopefl.data.sources.array_files import arrays_in
from scopefl.data.sources.download import fetch
from scopefl.data.sources.files import Files, Name, is_archive
from scopefl.errors import InputError
from scopefl.system.messages import some

_QMNIST_NAME = re.compile(r"qmnist-(train|test)-labels[-.]idx2-int(?:\.gz)?", re.IGNORECASE)


class _Published(NamedTuple):
    """What a built-in dataset looks like."""

    shape: Shape
    most_classes: int


PUBLISHED = {
    "mnist": _Published((1, 28, 28), 10),
    "fashion_mnist": _Published((1, 28, 28), 10),
    "emnist": _Published((1, 28, 28), 62),
    "cifar10": _Published((3, 32, 32), 10),
    "cifar100": _Published((3, 32, 32), 100),
    "svhn": _Published((3, 32, 32), 10),
}

_DATASET_NAMES = re.compile(
    r"(?P<fashion_mnist>fashion.?mnist|f.?mnist|mnist.?fashion)|(?P<mnist>mnist)|(?P<emnist>emnist)"
    r"|(?P<kmnist>kmnist)|(?P<qmnist>qmnist)|(?P<cifar100>cifar.?100)|(?P<cifar10>cifar.?10)"
    r"|(?P<svhn>svhn)",
    re.IGNORECASE,
)
_IDX_NAME = re.compile(
    r"(?:(?P<set>.+)[-_])?(?P<split>train|t10k|test)[-_](?P<content>images|labels)"
    r"[-._]idx[13][-_]ubyte(?:\.gz)?",
    re.IGNORECASE,
)
# The two have the same file names, and differ in their first training labels.
_FIRST_LABELS = {
    bytes([5, 0, 4, 1, 9, 2, 1, 3, 1, 4, 3, 5]): "mnist",
    bytes([9, 0, 0, 3, 0, 2, 7, 2, 5, 5, 0, 9]): "fashion_mnist",
}
_CIFAR_PIXELS = 3 * 32 * 32
_CIFAR_BATCHES: dict[str, dict[str, Split]] = {
    "cifar10": {**{f"data_batch_{n}": "train" for n in range(1, 6)}, "test_batch": "test"},
    "cifar100": {"train": "train", "test": "test"},
}
_CIFAR_FILES = {
    f"{batch}{ending}": dataset
    for dataset, batches in _CIFAR_BATCHES.items()
    for batch in batches
    for ending in ("", ".bin")
}
# In the order in which the binary version has them before each image. The last is the default.
_CIFAR_LABELS = {"cifar10": ["labels"], "cifar100": ["coarse_labels", "fine_labels"]}
_PICKLED_TEXT = re.compile(r"(SHORT_)?BIN(STRING|BYTES|UNICODE)")
_SVHN_FILES: dict[str, Split] = {"train_32x32.mat": "train", "test_32x32.mat": "test"}


def read_digits(options: DataOptions) -> Corpus:
    """Read the 1,797 handwritten 8x8 digits of Alpaydin and Kaynak, from scikit-learn."""
    # From its file, as importing scikit-learn takes longer than a small run's rounds.
    file = distribution("scikit-learn").locate_file("sklearn/datasets/data/digits.csv.gz")
    rows = np.loadtxt(str(file), delimiter=",")
    images, labels = rows[:, :-1].reshape(-1, 8, 8), rows[:, -1].astype(int)
    options.note_unused((), "digits")
    part = Part.checked("train", images, labels, "", "digits", options)
    return Corpus.gather("digits", [part], options, "images")


def files_of(dataset: str, files: Files) -> list[Name]:
    """Return the files of a built-in dataset, from a folder that may hold several.

    If no file or folder is known to be of any dataset, return them all.
    """
    # The first labels follow the 8 bytes of the header.
    by_labels = {
        name.parent: _FIRST_LABELS.get(files.read(name)[8:20])
        for name in files.names
        if _is_idx(name, "train", "labels")
    }
    root = files.path.parent if files.path.name == "raw" else files.path

    @cache
    def by_folder(folder: tuple[str, ...]) -> str | None:
        named = map(_dataset_named, reversed((root.name, *folder)))
        return by_labels.get(Name(*folder)) or next(filter(None, named), None)

    def dataset_of(name: Name) -> str | None:
        if name.name in _SVHN_FILES:
            return "svhn"
        if name.name in _CIFAR_FILES:
            return _CIFAR_FILES[name.name]
        if "ubyte" in name.name or name.suffix == ".npz" or is_archive(name.name):
            return _dataset_named(name.name) or by_folder(name.parts[:-1])
        return by_folder(name.parts[:-1])

    found = [dataset_of(name) for name in files.names]
    if not any(found):
        return files.names
    if dataset not in found:
        raise InputError(
            f"{files.path} holds {some(sorted(set(filter(None, found))))}, but not {dataset}; "
            "correct dataset.path, leave it unset to download the data, or use dataset=custom"
        )
    return [name for name, own in zip(files.names, found, strict=True) if own == dataset]


def check_is_published(dataset: str, corpus: Corpus, classes: int) -> None:
    """Refuse encoded data that has not the shape and the classes of a built-in dataset."""
    inputs, known = corpus.train.inputs[:1], PUBLISHED[dataset]
    kind = corpus.kind or ("images" if inputs.ndim in (3, 4) else "features")
    shape = arranged(inputs, kind, corpus.source).shape[1:]
    if shape != known.shape or classes > known.most_classes:
        raise InputError(
            f"{corpus.source} holds {kind} of shape {shape} in {classes} classes, but {dataset} "
            f"has {known.shape} in {known.most_classes}; correct dataset.path, or use "
            "dataset=custom"
        )


def _dataset_named(name: str) -> str | None:
    found = _DATASET_NAMES.match(name)
    return found.lastgroup if found else None


def find_idx_files(files: Files, names: Sequence[Name], options: DataOptions) -> list[Name]:
    """Return the IDX files. Of several sets, such as EMNIST's six, ``dataset.split`` names one."""
    matches = {name: _IDX_NAME.fullmatch(name.name) for name in names}
    sets = {
        name: (found["set"] or "").lower().removeprefix("emnist-")
        for name, found in matches.items()
        if found
    }
    choices = sorted(set(sets.values()))
    wanted = options.split or (choices[0] if len(choices) == 1 else "")
    if choices and wanted not in choices:
        held = some(filter(None, choices), 8) or "of one dataset"
        lacking = f", but not {wanted}" if wanted else ""
        raise InputError(
            f"{files.path} holds the IDX sets {held}{lacking}; choose with dataset.split"
        )
    return [name for name in sets if sets[name] == wanted]


def read_idx(files: Files, names: Sequence[Name], options: DataOptions) -> Corpus:
    """Read the four IDX files of a dataset, zipped or not."""

    def part(split: Split) -> Part:
        pixels = _idx_array(files, names, split, "images")
        labels = _idx_array(files, names, split, "labels")
        return Part.checked(split, pixels, labels, "", f"{files.path} ({split} files)", options)

    return Corpus.gather(files.path, [part("train"), part("test")], options, "images")


def _is_idx(name: Name, split: Split, content: str) -> bool:
    found = _IDX_NAME.fullmatch(name.name)
    if found is None or found["content"].lower() != content:
        return False
    return (found["split"].lower() == "train") == (split == "train")


def _idx_array(files: Files, names: Sequence[Name], split: Split, what: str) -> NDArray[np.uint8]:
    """Read the images or the labels of a split. Copies of their file must be equal."""
    copies = [name for name in names if _is_idx(name, split, what)]
    dimensions = 3 if what == "images" else 1
    if not copies:
        raise InputError(
            f"{files.path} lacks {'train' if split == 'train' else 't10k'}-{what}-idx{dimensions}"
            "-ubyte, zipped or not; give the folder that holds all four IDX files"
        )
    content, where = files.read(copies[0]), files.where(copies[0])
    if any(files.read(name) != content for name in copies[1:]):
        raise InputError(
            f"{files.path} holds files that differ: {some(copies)}; "
            "give the folder of one dataset, with one whole copy of each file"
        )
    start = 4 + 4 * dimensions
    if len(content) < start or content[:4] != bytes([0, 0, 8, dimensions]):
        raise InputError(f"{where} is not an IDX file of bytes; fetch it again")
    shape = np.frombuffer(content, ">u4", dimensions, 4).tolist()
    if not 0 < len(content) - start == math.prod(shape):
        raise InputError(
            f"{where} is truncated or damaged: it announces {math.prod(shape)} bytes of data and "
            f"holds {len(content) - start}; fetch it again"
        )
    return np.frombuffer(content, np.uint8, offset=start).reshape(shape)


def find_cifar_files(names: Sequence[Name]) -> list[Name]:
    """Return the batches of CIFAR-10, or if there are none, those of CIFAR-100."""
    found = {name: _CIFAR_FILES[name.name] for name in names if name.name in _CIFAR_FILES}
    return [name for name in found if found[name] == min(found.values())]


def read_cifar(files: Files, names: Sequence[Name], options: DataOptions) -> Corpus:
    """Read CIFAR's batches, in the binary or the Python version."""
    dataset, by_stem = _CIFAR_FILES[names[0].name], {name.stem: name for name in names}
    missing = [batch for batch in _CIFAR_BATCHES[dataset] if batch not in by_stem]
    if missing:
        raise InputError(f"{files.path} lacks {dataset}'s {', '.join(missing)}; fetch it again")
    keys = _CIFAR_LABELS[dataset]
    key = next((key for key in keys[::-1] if key.startswith(options.label or "")), None)
    if key is None:
        raise InputError(f"dataset.label={options.label}, but {dataset} has {' and '.join(keys)}")
    parts = []
    for batch, split in _CIFAR_BATCHES[dataset].items():
        content, where = files.read(by_stem[batch]), files.where(by_stem[batch])
        try:
            if where.suffix == ".bin":
                records = np.frombuffer(content, np.uint8).reshape(-1, len(keys) + _CIFAR_PIXELS)
                labels, rows = records[:, keys.index(key)].tolist(), records[:, len(keys) :]
            else:
                labels, pixels = _scan_pickle(content, key.encode())
                rows = np.frombuffer(pixels, np.uint8).reshape(len(labels), _CIFAR_PIXELS)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{where} is truncated or damaged; fetch it again") from error
        images = rows.reshape(len(rows), 3, 32, 32)
        parts.append(Part.checked(split, images, labels, "", str(where), options))
    return Corpus.gather(files.path, parts, options, "images")


def _scan_pickle(content: bytes, key: bytes) -> tuple[list[int], bytes]:
    """Pick the labels and pixels out of a pickle's instructions, without running any of them.

    The labels are the integers between the key and the next string. The pixels are the longest
    string.
    """
    labels: list[int] = []
    pixels = text = b""
    with warnings.catch_warnings(action="ignore"):  # Of bad escapes in a damaged file.
        for opcode, argument, _ in pickletools.genops(io.BytesIO(content)):
            is_text = isinstance(argument, str | bytes) and _PICKLED_TEXT.fullmatch(opcode.name)
            # Python 3 writes bytes for Python 2 as a call with this second argument.
            if is_text and isinstance(argument, str | bytes) and argument != "latin1":
                text = argument.encode("latin-1") if isinstance(argument, str) else argument
                pixels = max(pixels, text, key=len)
            elif opcode.name == "BININT1" and text == key and isinstance(argument, int):
                labels.append(argument)
    return labels, pixels


def find_svhn_files(names: Sequence[Name]) -> list[Name]:
    """Return one copy of each file of SVHN's cropped digits."""
    return list({name.name: name for name in names if name.name in _SVHN_FILES}.values())


def read_svhn(files: Files, names: Sequence[Name], options: DataOptions) -> Corpus:
    """Read the cropped digits of Street View House Numbers."""
    parts = []
    for name in names:
        where = str(files.where(name))
        arrays = {keys[0]: load() for keys, load in arrays_in(files, name, options)}
        if not {"X", "y"} <= set(arrays) or arrays["X"].ndim != 4:
            raise InputError(f"{where} is truncated or damaged; fetch it again")
        pixels = arrays["X"].transpose(3, 2, 0, 1)
        labels = np.where(arrays["y"] == 10, 0, arrays["y"])  # The digit 0 is stored as 10.
        parts.append(Part.checked(_SVHN_FILES[name.name], pixels, labels, "", where, options))
    return Corpus.gather(files.path, parts, options, "images")


def with_writers(mnist: Corpus, files: Files) -> tuple[Corpus, list[Name]]:
    """Return MNIST with each image's writer as its owner, and those of ``files`` that told them.

    The writers come from the label files of QMNIST (Yadav and Bottou, 2019), which are downloaded
    if they are not among the ``files``. Their training rows, and their first 10,000 test rows, are
    in MNIST's order.
    """
    used = _qmnist_files(files)
    source = files if used else Files(fetch("qmnist"))
    names, parts = _qmnist_files(source), {}
    for split, part in mnist.parts.items():
        if split not in names:
            raise InputError(
                f"{source.path} lacks qmnist-{split}-labels-idx2-int.gz, which names the writers "
                "for partition=natural; add it"
            )
        parts[split] = _with_owners(part, source, names[split])
    return replace(mnist, parts=parts), list(used.values())


def _qmnist_files(files: Files) -> dict[str, Name]:
    matches = ((_QMNIST_NAME.fullmatch(name.name), name) for name in files.names)
    return {found[1].lower(): name for found, name in matches if found}


def _with_owners(part: Part, files: Files, name: Name) -> Part:
    """Return a part of MNIST with the writers in one of QMNIST's label files as its owners."""
    content, header_bytes, columns = files.read(name), 12, 8
    if content[:4] != bytes([0, 0, 12, 2]) or len(content) % (4 * columns) != header_bytes:
        raise InputError(f"{files.where(name)} is truncated or damaged; fetch it again")
    rows = np.frombuffer(content, ">i4", offset=header_bytes).reshape(-1, columns)[: len(part)]
    digits, writers = rows[:, 0], rows[:, 2]
    if not np.array_equal(digits, part.labels):
        raise InputError(
            f"the digits in {files.where(name)} are not those of MNIST's {part.split} files, so "
            "the writers are unknown; use the original files of both, whole and in their order"
        )
    return replace(part, owners=writers.astype(str))
