"""A dataset on disk: finding out its format, and accounting for every file that is not read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from scopefl.data.corpus import Corpus
from scopefl.data.options import (
    COLUMN_KEYS,
    FIELD_KEYS,
    LEVELS,
    SPLIT_KEYS,
    TABLE_FILE_KEYS,
    DataOptions,
    Format,
    setting,
)
from scopefl.data.sources import builtin
from scopefl.data.sources.array_files import ARRAY_SUFFIXES
from scopefl.data.sources.arrays import find_arrays, read_arrays
from scopefl.data.sources.fields import find_file_sets
from scopefl.data.sources.files import (
    OTHER_TABLE_SUFFIXES,
    OTHER_WAY,
    PICKLE_SUFFIXES,
    UNREAD_SUFFIXES,
    Files,
    Name,
    is_archive,
    is_metadata_file,
    is_model_file,
    suffix,
)
from scopefl.data.sources.images import (
    ANNOTATIONS,
    ImageIndex,
    check_listing,
    marks_splits,
    read_images,
)
from scopefl.data.sources.leaf import find_leaf_files, read_leaf
from scopefl.data.sources.names import is_split_name, path_of, split_word
from scopefl.data.sources.pixels import is_image
from scopefl.data.sources.table_files import DOUBTFUL_SUFFIXES, TABLE_SUFFIXES, read_table_file
from scopefl.data.sources.tables import find_tables, read_tables
from scopefl.errors import InputError
from scopefl.system.messages import counted, note, redirected, some
from scopefl.tables.loading import split_sheet

# The dataset keys that have an effect on each format.
_KEYS: dict[Format, tuple[str, ...]] = {
    "tables": (*FIELD_KEYS, *COLUMN_KEYS, *TABLE_FILE_KEYS, *SPLIT_KEYS),
    "arrays": (*FIELD_KEYS, *SPLIT_KEYS, "keep"),
    "images": ("label", "image_size", *SPLIT_KEYS),
    "leaf": SPLIT_KEYS,
    "idx": ("split",),
    "cifar": ("label",),
    "svhn": (),
}
# The files of these formats are known by their names or their form, before any is read.
_FIXED_READERS = {
    "idx": builtin.read_idx,
    "cifar": builtin.read_cifar,
    "svhn": builtin.read_svhn,
    "leaf": read_leaf,
}
_READERS = {"tables": read_tables, "arrays": read_arrays, "images": read_images}
_DATA_SUFFIXES = (*TABLE_SUFFIXES, *DOUBTFUL_SUFFIXES, *ARRAY_SUFFIXES, *UNREAD_SUFFIXES)
# Beside other data, fewer only illustrate it.
_FEWEST_IMAGES = 10


def read_local(path: Path, options: DataOptions, dataset: str | None = None) -> Corpus:
    """Read a file, a folder or an archive.

    Args:
        path: where the data is. A workbook may be given as ``FILE:SHEET``.
        options: how to read it.
        dataset: the name of a built-in dataset, to pick its files from among others.
    """
    path, sheet = split_sheet(path)
    if not path.exists():
        raise InputError(f"dataset.path {path} does not exist")
    options, files = replace(options, sheet=sheet or options.sheet), Files(path)
    names = builtin.files_of(dataset, files) if dataset else files.names
    fixed: dict[Format, list[Name]] = {
        "idx": builtin.find_idx_files(files, names, options),
        "cifar": builtin.find_cifar_files(names),
        "svhn": builtin.find_svhn_files(names),
        "leaf": find_leaf_files(files, names),
    }
    # For EMNIST, dataset.split chooses among IDX files, and names no column.
    if dataset == "emnist" and not fixed["idx"]:
        options = replace(options, split=None)
    formats = [each for each, own in fixed.items() if own]
    if options.format:
        formats = [options.format]
    elif not formats:
        formats = _formats_among(files, names, options)
    elif formats == ["leaf"] and find_arrays(files, names):
        formats.append("arrays")
    if len(formats) > 1 and not dataset:
        raise InputError(
            f"{path} holds both {formats[0]} and {formats[1]}. If all of it is your data, save it "
            f"in one format; else choose with dataset.format={formats[0]} or "
            f"dataset.format={formats[1]}"
        )
    archives = [name for name in names if is_archive(name.name) and path.is_dir()]
    if not formats and archives and (len(archives) == 1 or dataset):
        return read_local(path / archives[0], options, dataset)
    if not formats or not fixed.get(formats[0], names):
        raise _nothing_to_read(path, names)

    chosen = formats[0]
    if chosen in fixed:
        corpus, used = _FIXED_READERS[chosen](files, fixed[chosen], options), fixed[chosen]
    else:
        corpus, used = _READERS[chosen](files, names, options)
    if dataset == "mnist" and chosen == "idx" and options.by_owner:
        corpus, label_files = builtin.with_writers(corpus, files)
        used = [*used, *label_files]
    is_listed = chosen == "tables" and corpus.kind == "images"
    options.note_unused((*_KEYS[chosen], "image_size") if is_listed else _KEYS[chosen], chosen)
    rest = sorted(name for name in set(names) - set(used) if not is_metadata_file(name))
    if chosen in _READERS and not (options.format or options.train):
        _check_nothing_is_lost(rest, used, corpus, chosen, files)
    if rest:
        note(f"Left out {counted(len(rest), 'other file')}: {some(rest, 2)}")
    return corpus


def _formats_among(files: Files, names: Sequence[Name], options: DataOptions) -> list[Format]:
    """Return which of tables, arrays and images may be the data."""
    tables = [name for name in find_tables(files, names) if name.name != ANNOTATIONS]
    arrays, images = find_arrays(files, names), [name for name in names if is_image(name.name)]
    sets = find_file_sets([*arrays, *tables], options)
    if any(name in tables for fileset in sets for name in fileset.names):
        return ["tables"]
    formats: list[Format] = ["arrays"] if arrays else []
    by_folder = len({name.parent for name in images}) > 1
    if len(images) > 1 and options.label in (None, *LEVELS):
        table_role = _role_of_tables(files, tables, images, options) if tables else None
        if table_role == "labels":
            return ["tables"]
        may_be_data = (by_folder or options.label == "file") and len(images) >= _FEWEST_IMAGES
        if may_be_data or not (arrays or table_role):
            formats.append("images")
        return [*formats, "tables"] if table_role else formats
    if tables and (not arrays or any(suffix(name) in TABLE_SUFFIXES for name in tables)):
        formats.append("tables")
    if len(images) > 1 and not formats:
        raise InputError(
            f"dataset.label={options.label}, but the labels of images are their folders; leave it "
            "unset, or give the folder that also holds the table with that column"
        )
    return formats


def _role_of_tables(
    files: Files, tables: Sequence[Name], images: Sequence[Name], options: DataOptions
) -> str | None:
    """Return "labels" if a table is needed to read the images, or "data" if it may be the data."""
    index, role = ImageIndex(files, images), None
    has_classes = len({name.parent for name in images}) > 1 or options.label == "file"
    for name in tables:
        try:
            with redirected(lambda _: None):
                table = read_table_file(files, name, replace(options, label=None))
        except InputError:
            if suffix(name) in TABLE_SUFFIXES:
                raise
            continue
        title = index.column(table, options)
        if title is None:
            is_plain = suffix(name) in TABLE_SUFFIXES or not has_classes
            if is_plain and len(table) > len(images) and options.label not in ("inner", "outer"):
                role = "data"
        elif options.label is None:
            check_listing(name, table, title, index)
        elif options.label == "folder" and (options.client or marks_splits(table, options)):
            return "labels"
    return role


def _check_nothing_is_lost(
    rest: Sequence[Name], used: Sequence[Name], corpus: Corpus, chosen: Format, files: Files
) -> None:
    """Ask about a file that was not read, if it may be the test set or another site."""
    folders = {name.parent for name in used} if chosen != "images" else set()
    for name in rest:
        if is_model_file(name) or suffix(name) not in _DATA_SUFFIXES:
            continue
        words = [split_word(part)[0] for part in path_of(name) if is_split_name(part)]
        is_test_set = "test" not in corpus.parts and {"test", "held_out"}.intersection(words)
        is_site = name.parent in folders and suffix(name) in OTHER_TABLE_SUFFIXES
        if is_test_set or is_site:
            raise InputError(
                f"{files.where(name)} may be {'the test set' if is_test_set else 'data too'}, but "
                f"cannot be read with the other {chosen}. Save it in their form, with the same "
                f"columns; or to do without it, set {setting('format', chosen)}"
            )


def _nothing_to_read(path: Path, names: Sequence[Name]) -> InputError:
    endings = Counter(suffix(name) or name.name for name in names)
    found = some(counted(count, f"{ending} file") for ending, count in endings.most_common())
    start = f"{path} holds no dataset that can be read ({found or 'no files'})"
    if any(is_archive(name.name) or name.suffix in (".7z", ".rar", ".zst") for name in names):
        return InputError(f"{start}; unpack it first")
    if endings.keys() & set(PICKLE_SUFFIXES):
        return InputError(
            f"{start}. A pickle is never opened here, as it can run any code. {OTHER_WAY}"
        )
    return InputError(
        f"{start}; expected images, tables, arrays, or the files of LEAF, MNIST, CIFAR or SVHN. "
        f"{OTHER_WAY}"
    )
