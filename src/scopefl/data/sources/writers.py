"""The writers of MNIST's digits, from the label files of QMNIST (Yadav and Bottou, 2019).

Each row of those files is eight integers. The first is the digit, and the third its writer. The
training rows, and the first 10,000 test rows, are in MNIST's order.
"""

import re
from dataclasses import replace

import numpy as np

from scopefl.data.corpus import Corpus, Part
from scopefl.data.sources.download import fetch
from scopefl.data.sources.files import Files, Name
from scopefl.errors import InputError

_NAME = re.compile(r"qmnist-(train|test)-labels[-.]idx2-int(?:\.gz)?", re.IGNORECASE)
_MAGIC, _HEADER_BYTES, _COLUMNS = bytes([0, 0, 12, 2]), 12, 8
_DIGIT, _WRITER = 0, 2


def with_writers(mnist: Corpus, files: Files) -> tuple[Corpus, list[Name]]:
    """Return MNIST with each image's writer as its owner, and those of ``files`` that told them.

    If QMNIST's label files are not among the ``files``, they are downloaded.
    """
    used = _label_files(files)
    source = files if used else Files(fetch("qmnist"))
    names, parts = _label_files(source), {}
    for split, part in mnist.parts.items():
        if split not in names:
            raise InputError(
                f"{source.path} lacks qmnist-{split}-labels-idx2-int.gz, which names the writers "
                "for partition=natural; add it"
            )
        parts[split] = _owned(part, source, names[split])
    return replace(mnist, parts=parts), list(used.values())


def _label_files(files: Files) -> dict[str, Name]:
    matches = ((_NAME.fullmatch(name.name), name) for name in files.names)
    return {found[1].lower(): name for found, name in matches if found}


def _owned(part: Part, files: Files, name: Name) -> Part:
    content = files.read(name)
    if content[:4] != _MAGIC or len(content) % (4 * _COLUMNS) != _HEADER_BYTES:
        raise InputError(f"{files.where(name)} is truncated or damaged; fetch it again")
    rows = np.frombuffer(content, ">i4", offset=_HEADER_BYTES).reshape(-1, _COLUMNS)[: len(part)]
    if not np.array_equal(rows[:, _DIGIT], part.labels):
        raise InputError(
            f"the digits in {files.where(name)} are not those of MNIST's {part.split} files, so "
            "the writers are unknown; use the original files of both, whole and in their order"
        )
    return replace(part, owners=rows[:, _WRITER].astype(str))
