"""A dataset on disk, in whichever form it has."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scopefl.data.corpus import Corpus, Reading
from scopefl.data.sources.cache import entry_for
from scopefl.data.sources.decoded import load_images, store_images
from scopefl.data.sources.fields import HDF5, MATLAB, NUMPY, TORCH, NoLabelsError
from scopefl.data.sources.files import Files, Name, is_archive, is_paper, suffix
from scopefl.data.sources.formats import arrays, cifar, folders, idx, leaf, svhn, tables
from scopefl.data.sources.formats.layouts import LEVELS
from scopefl.data.sources.named import pick
from scopefl.data.sources.unread import nothing_to_read
from scopefl.errors import InputError
from scopefl.system.wording import counted, some


class _Format(NamedTuple):
    """``keys`` are the settings that it heeds."""

    name: str
    claim: Callable[[Files, Reading], list[Name]]
    read: Callable[[Files, Reading], Corpus]
    keys: tuple[str, ...]


_FIELDS = ("label", "client", "ignore", "split", "text")
_TEXT = (*_FIELDS, "encoding", "decimal")
_LEAF = _Format("LEAF's JSON files", leaf.claim, leaf.read, ())
_IMAGES = _Format("images in class folders", folders.claim, folders.read, ("label", "image_size"))
_ARRAYS = [
    _Format("arrays", partial(arrays.claim, endings), partial(arrays.read, endings), _FIELDS)
    for endings in (NUMPY, HDF5, MATLAB, TORCH)
]
_TABLES = _Format("tables", tables.claim, tables.read, (*_TEXT, "image_size"))
# The more a form shows of itself, the earlier it is tried.
_FORMATS = (
    _Format("IDX files", idx.claim, idx.read, ("split",)),
    _Format("CIFAR's batches", cifar.claim, cifar.read, ("label",)),
    _Format("SVHN's .mat files", svhn.claim, svhn.read, ()),
    _LEAF,
    _IMAGES,
    _ARRAYS[0],
    _TABLES,
    *_ARRAYS[1:],
)


def read_local(path: Path, reading: Reading, dataset: str | None = None) -> Corpus:
    """Read the data at a path, or of what it holds the known ``dataset`` of that name.

    Image files are decoded once, then cached.
    """
    if not path.exists():
        raise InputError(f"dataset.path {path} does not exist")
    entry = entry_for(path, (reading, dataset))
    if cached := load_images(entry, path):
        return cached
    files = pick(Files(path), dataset) if dataset else Files(path)
    unlabelled: list[str] = []
    # For EMNIST, dataset.split chooses among IDX files, and names no column.
    if dataset == "emnist" and not idx.claim(files, reading):
        reading = replace(reading, split=None)
    for form in _in_order(files, reading):
        if not (names := form.claim(files, reading)):
            continue
        try:
            corpus = form.read(used := files.only(names), reading)
        except NoLabelsError as error:
            unlabelled += filter(None, [str(error)])
            continue
        except InputError as error:
            if not unlabelled:
                raise
            raise InputError("\n".join([*unlabelled, str(error)])) from error
        if form is _IMAGES and not reading.label and _outnumbered(corpus, files, reading):
            continue
        corpus = corpus.noting(*reading.unheeded(form.keys, form.name), *_rest(files, used))
        if form in (_IMAGES, _TABLES) and corpus.kind == "images" and not corpus.form.spellings:
            store_images(entry, corpus)
        return corpus
    if unlabelled:
        raise InputError("\n".join(unlabelled))
    packed = [name for name in files if is_archive(name.name) and path.is_dir()]
    if len(packed) == 1 or (packed and dataset):
        return read_local(path / packed[0], reading, dataset).noting(*_rest(files, packed[:1]))
    raise nothing_to_read(files)


def _in_order(files: Files, reading: Reading) -> list[_Format]:
    forms = list(_FORMATS)
    # Arrays beside LEAF's files were made from them.
    if any(suffix(name) in NUMPY for name in files):
        forms.append(forms.pop(forms.index(_LEAF)))
    # A column's name speaks for the tables, whatever else lies beside them.
    if reading.label not in (None, *LEVELS) or (
        reading.label and (reading.split or reading.client)
    ):
        forms.insert(0, forms.pop(forms.index(_TABLES)))
    return forms


def _outnumbered(images: Corpus, files: Files, reading: Reading) -> bool:
    """A few images beside labelled arrays of far more examples only illustrate them."""
    for form in _ARRAYS:
        with suppress(InputError):
            if names := form.claim(files, reading):
                return len(form.read(files.only(names), reading).train) > 2 * len(images.train)
    return False


def _rest(files: Files, used: Iterable[Name]) -> list[str]:
    rest = sorted(name for name in set(files) - set(used) if not is_paper(name))
    return [f"Left out {counted(len(rest), 'other file')}: {some(rest, 2)}"] if rest else []
