"""The batches of CIFAR-10 and CIFAR-100, in the binary and the Python version."""

import io
import pickletools
import warnings

import numpy as np

from scopefl.data.corpus import Corpus, Part, Reading, Split
from scopefl.data.sources.files import Files, Name
from scopefl.errors import InputError

_PIXELS = 3 * 32 * 32
_BATCHES: dict[str, dict[str, Split]] = {
    "cifar10": {**{f"data_batch_{n}": "train" for n in range(1, 6)}, "test_batch": "test"},
    "cifar100": {"train": "train", "test": "test"},
}
# In the order in which the binary version has them before each image. The last is the default.
_LABELS = {"cifar10": ["labels"], "cifar100": ["coarse_labels", "fine_labels"]}
_TEXT = {
    "BINSTRING",
    "SHORT_BINSTRING",
    "BINBYTES",
    "SHORT_BINBYTES",
    "BINUNICODE",
    "SHORT_BINUNICODE",
}


def dataset_of(name: Name) -> str | None:
    """Return which of the two a file belongs to."""
    if name.stem in _BATCHES["cifar10"]:
        return "cifar10"
    return "cifar100" if name.name.removesuffix(".bin") in _BATCHES["cifar100"] else None


def claim(files: Files, _reading: Reading) -> list[Name]:
    found = {name: dataset for name in files if (dataset := dataset_of(name))}
    return [name for name in found if found[name] == min(found.values())]


def read(files: Files, reading: Reading) -> Corpus:
    by_stem = {name.stem: name for name in files}
    dataset = dataset_of(next(iter(files))) or ""
    if missing := [stem for stem in _BATCHES[dataset] if stem not in by_stem]:
        raise InputError(f"{files.path} lacks {dataset}'s {', '.join(missing)}; fetch it again")
    keys = _LABELS[dataset]
    key = next((key for key in keys[::-1] if key.startswith(reading.label or "")), None)
    if key is None:
        raise InputError(f"dataset.label={reading.label}, but {dataset} has {' and '.join(keys)}")
    batches = [
        _batch(files, by_stem[stem], split, keys, key) for stem, split in _BATCHES[dataset].items()
    ]
    return Corpus.gather(files.path, batches, reading, "images")


def _batch(files: Files, name: Name, split: Split, keys: list[str], key: str) -> Part:
    content = files[name]
    try:
        if name.suffix == ".bin":
            records = np.frombuffer(content, np.uint8).reshape(-1, len(keys) + _PIXELS)
            labels, rows = records[:, keys.index(key)].tolist(), records[:, len(keys) :]
        else:
            labels, pixels = _scan_pickle(content, key.encode())
            rows = np.frombuffer(pixels, np.uint8).reshape(len(labels), _PIXELS)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{files.where(name)} is truncated or damaged; fetch it again") from error
    return Part.checked(split, rows.reshape(len(rows), 3, 32, 32), labels, str(files.where(name)))


def _scan_pickle(content: bytes, key: bytes) -> tuple[list[int], bytes]:
    """Pick the labels and pixels out of a pickle's instructions, without running any of them.

    The labels are the integers between the key and the next string. The pixels are the longest
    string.
    """
    labels: list[int] = []
    pixels = text = b""
    with warnings.catch_warnings(action="ignore"):  # Of bad escapes in a damaged file.
        for opcode, argument, _ in pickletools.genops(io.BytesIO(content)):
            # Python 3 writes bytes for Python 2 as a call with this second argument.
            if opcode.name in _TEXT and isinstance(argument, str | bytes) and argument != "latin1":
                text = argument.encode("latin-1") if isinstance(argument, str) else argument
                pixels = max(pixels, text, key=len)
            elif opcode.name == "BININT1" and text == key and isinstance(argument, int):
                labels.append(argument)
    return labels, pixels
