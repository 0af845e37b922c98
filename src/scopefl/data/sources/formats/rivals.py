"""Whether the folders of images are their classes, where tables lie beside them."""

import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from scopefl.data.corpus import Reading
from scopefl.data.sources.fields import OF_LABELS, NoLabelsError
from scopefl.data.sources.files import Files, Name
from scopefl.data.sources.tabular.encoding import lacking, marker_among
from scopefl.data.sources.tabular.listings import Album, sampled
from scopefl.data.sources.tabular.loading import load_if_table, tables_among
from scopefl.data.sources.tabular.table import Table, is_nested, tell_each_other
from scopefl.errors import InputError
from scopefl.system.wording import in_order, some

_MANY_TIMES = 10
_STORAGE = re.compile(
    r"(?<![a-z])(im(a?g|age)|pic(ture)?|photo|scan|part|batch|shard|chunk|dis[kc]|data)s?(?![a-z])",
    re.IGNORECASE,
)


def check_tables(files: Files, classes: Mapping[Name, str], reading: Reading) -> list[str]:
    """Stop where a table may be the data, or hold the labels. Return a note if there is less doubt.

    ``classes`` are those that the folders give the images.
    """
    album, names, notes = Album(files), in_order(classes.values()), []
    for name in tables_among(files):
        try:
            table = load_if_table(files, name, reading)
        except InputError:  # The images can do without it.
            continue
        if table and (title := album.column(table, reading)) is not None:
            table = sampled(table)
            images = album.candidates(name, table, title)
            folders = [classes.get(found[0], "") if found else "" for found in images]
            notes += _check_listing(name, table, title, folders, names, reading)
        elif table and len(names) < 2:
            raise NoLabelsError
        elif table and len(table.cells) > _MANY_TIMES * len(classes):
            raise NoLabelsError(_choose_folders(names))
    if names and all(map(_STORAGE.search, names)):
        notes.append(f"Warning: the classes {some(names)} sound like folders for storage")
    return notes[:1]


def _check_listing(
    name: Name,
    table: Table,
    title: str,
    folders: Sequence[str],
    classes: Sequence[str],
    reading: Reading,
) -> list[str]:
    others = [
        other for other in table.titles if other != title and not is_nested(table.cells[other])
    ]
    # A column can be the label only if some of its cells are equal, and not all.
    options = [other for other in others if 1 < len(set(table.texts(other))) < len(folders)]
    known = (own := np.array(folders)) != ""
    agreeing = [
        t for t in options if known.any() and tell_each_other(table.texts(t)[known], own[known])
    ]
    likely = [other for other in options if OF_LABELS.search(other)]
    marker = table.find(reading.split) or marker_among(others, [table])
    if marker or table.find(reading.client):
        splitting = f" {shlex.quote(f'dataset.split={marker}')}" if marker else ""
        other_way = f". {_choose_folders(classes)}{splitting}"
        raise InputError(lacking(table, "label", None) + other_way * (len(classes) > 1))
    if not options or set(agreeing) & set(likely):
        return []
    is_storage = all(map(_STORAGE.search, classes))
    is_numbered = len({re.sub(r"\d", "", each) for each in classes}) < 2
    if likely or is_storage or (not agreeing and (is_numbered or OF_LABELS.search(name.stem))):
        other_way = "" if is_storage else f". {_choose_folders(classes)}"
        raise InputError(lacking(table, "label", None) + other_way)
    warning = (
        f"Warning: the folders are taken for the classes, though {name} describes the images; "
        f"dataset.label=COLUMN takes one of {some(options)}"
    )
    return [] if agreeing else [warning]


def _choose_folders(classes: Sequence[str]) -> str:
    return f"If the images' folders are the classes ({some(classes)}), set dataset.label=folder"
