"""The cropped digits of Street View House Numbers, as MATLAB files."""

import numpy as np

from scopefl.data.corpus import Corpus, Part, Reading, Split
from scopefl.data.sources.files import Files, Name
from scopefl.data.sources.formats.containers import in_mat
from scopefl.errors import InputError

SPLITS: dict[str, Split] = {"train_32x32.mat": "train", "test_32x32.mat": "test"}


def claim(files: Files, _reading: Reading) -> list[Name]:
    return list({name.name: name for name in files if name.name in SPLITS}.values())


def read(files: Files, reading: Reading) -> Corpus:
    parts = [_part(files, name, reading) for name in files]
    return Corpus.gather(files.path, parts, reading, "images")


def _part(files: Files, name: Name, reading: Reading) -> Part:
    where = files.where(name)
    arrays = {keys[0]: load() for keys, load in in_mat(where, files[name], reading)}
    if not {"X", "y"} <= set(arrays) or arrays["X"].ndim != 4:
        raise InputError(f"{where} is truncated or damaged; fetch it again")
    pixels, labels = arrays["X"].transpose(3, 2, 0, 1), arrays["y"]
    # The digit 0 is stored as 10.
    return Part.checked(SPLITS[name.name], pixels, np.where(labels == 10, 0, labels), str(where))
