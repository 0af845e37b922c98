"""Decoded images, kept from one run to the next."""

import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scopefl.data.corpus import Corpus, Part

_COLUMNS = ("inputs", "labels", "owners", "numbers")


def load_images(entry: Path, source: Path) -> Corpus | None:
    """An entry of an earlier release lacks a column, so a folder that it misread is read anew."""
    with (
        suppress(OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile),
        entry.open("rb") as file,
        np.load(file, allow_pickle=False) as arrays,
    ):
        parts = {
            split: Part(split, *(arrays[f"{split}_{column}"] for column in _COLUMNS))
            for split in arrays["splits"].tolist()
        }
        return Corpus(str(source), parts, "images", tuple(arrays["notes"].tolist()))
    return None


def store_images(entry: Path, corpus: Corpus) -> None:
    arrays: dict[str, Any] = {
        f"{split}_{column}": getattr(part, column)
        for split, part in corpus.parts.items()
        for column in _COLUMNS
    }
    with suppress(OSError):  # Without a cache the next run is slower, and no less right.
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
            partial = Path(scratch, entry.name)
            np.savez(partial, splits=list(corpus.parts), notes=list(corpus.notes), **arrays)
            partial.replace(entry)
