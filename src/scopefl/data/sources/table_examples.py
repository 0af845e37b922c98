"""Which columns of some tables are the labels, the owners, the splits and the inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.columns import Column, Table, place_of
from scopefl.data.corpus import Corpus, Kind, Part, RawInputs
from scopefl.data.encoding import Form, as_records
from scopefl.data.labels import spelling_question
from scopefl.data.options import DataOptions, setting
from scopefl.data.sources.features import read_features, same_number_twice
from scopefl.data.sources.fields import INPUTS, TOKEN_FIELDS, token_companions
from scopefl.data.sources.marks import marked_splits, may_mark_splits, split_fields
from scopefl.data.sources.pixels import ImageFile, ImageFiles
from scopefl.errors import InputError
from scopefl.system.messages import counted, note, some


def examples_in(source: object, tables: Sequence[Table], options: DataOptions) -> Corpus:
    """Return the examples in tables that have the same columns, and each a split and an owner."""
    first = next((table for table in tables if table.split == "train"), tables[0])
    tables = [_retitle_like(first, table) for table in tables]
    options = _with_exact_titles(first, tables, options)
    label = str(options.label)
    marks = split_fields([t for t in first.titles if t not in _named_by_user(options)], options)
    tables = [table for table in tables if _has_columns(table, first, marks, options)]
    titles = [t for t in first.titles if t not in (label, options.client, *options.ignore, *marks)]
    titles = _without_repeats(titles, tables, options)

    # As another tool counts them: through the files of a split, whatever is left out here.
    splits = np.repeat([table.split for table in tables], list(map(len, tables))).astype(object)
    numbers = np.array(pd.Series(splits).groupby(splits).cumcount(), np.int64)
    # First, since a row without a label may hold units or totals.
    labelled = _labelled_rows(label, tables, options)
    tables, splits, numbers = _select(tables, labelled), splits[labelled], numbers[labelled]
    if marks:
        trained = [table for table in tables if table.split == "train"]
        fields = {title: Column.of(title, trained).texts for title in marks}
        splits[splits == "train"] = marked_splits(fields, sum(map(len, trained)), options, source)
        used = splits != ""
        tables, splits, numbers = _select(tables, used), splits[used], numbers[used]
    if not len(splits):
        raise InputError(f"{source} has no row with both a label and a split")
    _check_no_split_column(titles, tables, options)

    labels, spellings = _labels(label, tables, options)
    inputs, kind, raw = _inputs(source, titles, tables, pd.factorize(labels)[0], options)
    owners = _owners(tables, options.client)
    whole = Part.checked("train", inputs, labels, owners, f"{source} ({label})", options)
    corpus = Corpus.gather(source, replace(whole, rows=numbers).by_split(splits), options, kind)
    return replace(corpus, form=Form(titles=tuple(first.titles), spellings=spellings), raw=raw)


def _named_by_user(options: DataOptions) -> tuple[str | None, ...]:
    named = (options.label, options.client, options.text)
    return (*named, *options.ignore, *options.keep, *options.categorical)


def _retitle_like(first: Table, table: Table) -> Table:
    """Spell the titles that differ only in case as the first table does."""
    found = {table.find(title): title for title in first.titles if title not in table.cells}
    spelt = {own: title for own, title in found.items() if own and own not in first.cells}
    return replace(table, cells=table.cells.rename(columns=spelt)) if spelt else table


def _with_exact_titles(first: Table, tables: Sequence[Table], options: DataOptions) -> DataOptions:
    """Return the options with each column spelt as the tables do, or refuse one that they lack."""
    exact: dict[str, Any] = {"label": first.require("label", options.label)}
    for key in ("client", "split", "text"):
        if getattr(options, key):
            exact[key] = first.require(key, getattr(options, key))
    for key in ("ignore", "keep", "categorical"):
        exact[key] = tuple(
            next((t for t in tables if t.find(name) is not None), first).require(key, name)
            for name in getattr(options, key)
        )
    return replace(options, **exact)


def _has_columns(table: Table, first: Table, marks: Sequence[str], options: DataOptions) -> bool:
    """Return False for a held-out table without labels, and refuse any other difference."""
    if table.has_header != first.has_header and not set(table.titles) & set(first.titles):
        raise InputError(f"only one of {table.name} and {first.name} has a header; give both one")
    optional = set(options.ignore)
    if table.split != "train":
        optional |= {*marks, str(options.client)}
        has_no_labels = options.label not in table.cells and not set(table.titles) - {*first.titles}
        if has_no_labels and table.has_header:
            note(f"Left out {table.name}, which has no column {options.label}")
            return False
    table.require("label", options.label)
    if options.client and table.split == "train":
        table.require("client", options.client)
    differing = sorted((set(table.titles) ^ set(first.titles)) - optional)
    if differing:
        raise InputError(
            f"{table.name} and {first.name} do not both have the columns {some(differing)}; give "
            f"them the same, or leave these out: {setting('ignore', [*options.ignore, *differing])}"
        )
    return True


def _without_repeats(titles: list[str], tables: Sequence[Table], options: DataOptions) -> list[str]:
    """Leave out a column that is given twice. One that only shares a title is kept."""
    repeats = {title: first for title, first in tables[0].repeats.items() if title in titles}
    copies = []
    for title, first in repeats.items():
        if first in options.ignore or all(t.cells[title].equals(t.cells[first]) for t in tables):
            copies.append(title)
        elif first in (options.label, options.client, options.split):
            raise InputError(f"{tables[0].name} has two columns {first!r:.40}; rename one")
    if copies:
        note(f"Left out as a repeat: {some((repeats[title] for title in copies), 3)}")
    return [title for title in titles if title not in copies]


def _select(tables: Sequence[Table], rows: NDArray[np.bool_]) -> list[Table]:
    """Keep the ``rows`` of the tables, which are counted through all of them."""
    if rows.all():
        return list(tables)
    pieces = np.split(rows, np.cumsum(list(map(len, tables)))[:-1])
    return [table.select(own) for table, own in zip(tables, pieces, strict=True)]


def _labelled_rows(title: str, tables: Sequence[Table], options: DataOptions) -> NDArray[np.bool_]:
    """Mark the rows that have a label. Among names, the user must say whether NA is one."""
    column = Column.of(title, tables, options.missing, as_typed=not options.regression)
    unlabelled = column.blank
    if column.is_word.any() and not options.regression:
        unlabelled = pd.Index(column.texts).isin(["", *(options.missing or ())])
        # "-" is a class where "+" is.
        doubtful = column.blank & ~unlabelled & ~((column.texts == "-") & ("+" in column.texts))
        if doubtful.any() and options.missing is None:
            marks = setting("missing", sorted(set(column.texts[doubtful])))
            raise column.error(
                doubtful,
                f"may be a class or a missing label. If it is a class, set {setting('missing', [])}"
                f"; to leave such rows out, set {marks}",
            )
    if unlabelled.all():
        raise column.error(unlabelled, "is no label, and no row has one")
    if unlabelled.any():
        note(f"Left out {counted(int(unlabelled.sum()), 'row')} without a label")
    return ~unlabelled


def _labels(
    title: str, tables: Sequence[Table], options: DataOptions
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return the labels, and the data's own spelling of those, such as Yes, put in lower case."""
    column = Column.of(title, tables, as_typed=not options.regression)
    numbers, is_number = column.numbers, np.isfinite(column.numbers)
    if options.regression:
        if not is_number.all():
            raise column.error(~is_number, "is not the plain number that task=regression needs")
        return numbers, {}
    if not is_number.all():
        changed = column.words != column.texts
        spelt = dict(zip(column.words[changed][::-1], column.texts[changed][::-1], strict=True))
        if spelt and set(pd.unique(column.words)) <= {"true", "false"}:
            spelt = {"true": True, "false": False}
        return column.words, spelt
    if (numbers != numbers.round()).any():
        raise column.error(
            numbers != numbers.round(),
            "is no class. Labels are whole numbers or names; for measurements set task=regression",
        )
    twice = same_number_twice(column.texts) if options.spelling != "merge" else None
    if twice and options.spelling is None:
        raise spelling_question(*twice, "class")
    return column.texts if twice or (abs(numbers) >= 2**53).any() else numbers, {}


def _owners(tables: Sequence[Table], client: str | None) -> NDArray[Any]:
    """Return each row's owner: from the ``client`` column, or else that of its table."""
    owners = []
    for table in tables:
        if client not in table.cells:  # A test set need not say whose its rows are.
            owners.append(np.full(len(table), "" if client else table.owner, object))
            continue
        column = Column.of(str(client), [table])
        if table.split == "train" and (column.texts == "").any():
            raise column.error(column.texts == "", "names no client; fill it in, or remove the row")
        owners.append(column.texts)
    return np.concatenate(owners)


def _check_no_split_column(
    titles: Sequence[str], tables: Sequence[Table], options: DataOptions
) -> None:
    """Ask about a column that may say which rows are for testing, unless those are known."""
    if options.split:
        return
    for title in titles:
        if title in _named_by_user(options) or tables[0].is_nested(title):
            continue
        cells = pd.concat([table.cells[title] for table in tables]).dropna()
        if may_mark_splits(title, cells.to_numpy()):
            shown = some(pd.unique(Column.of(title, tables).texts))
            raise InputError(
                f"{tables[0].name}: the column {title} ({shown}) may say which rows "
                f"are for testing. If so, set {setting('split', title)}; if it is a feature, set "
                f"{setting('keep', [*options.keep, title])}; to leave it out, set "
                f"{setting('ignore', [*options.ignore, title])}"
            )


def _inputs(
    source: object,
    titles: Sequence[str],
    tables: Sequence[Table],
    labels: NDArray[Any],
    options: DataOptions,
) -> tuple[NDArray[Any], Kind | None, RawInputs | None]:
    """Return the inputs and their kind. With raw inputs, the array holds positions in those."""
    first, positions = tables[0], np.arange(len(labels))
    nested = [title for title in titles if any(table.is_nested(title) for table in tables)]
    if not nested and not options.text:
        _note_columns_after_label(titles, first, options)
        return positions, "features", read_features(source, titles, tables, labels, options)
    usual = [title for title in nested if title.lower() in INPUTS]
    if not options.text and len(nested) > 1 and len(usual) != 1:
        raise InputError(
            f"{first.name} has several columns that could be the inputs: {some(nested)}; list all "
            "but one in dataset.ignore"
        )
    title = options.text or (usual or nested)[0]
    if title not in titles:
        raise InputError(f"dataset.text names the column {title!r:.40}, which has another use")
    fields = [title, *token_companions(title, nested)]
    others = [other for other in titles if other not in fields]
    if others:
        note(f"The inputs are in the column {title}. Left out: {some(others)}")
    if options.text:
        texts = np.concatenate([table.texts(title) for table in tables])
        if (texts == "").any():
            note(f"Used {counted(int((texts == '').sum()), 'empty text')}")
        return texts, "tokens", None
    cells = {name: _nested_cells(name, tables) for name in fields}
    if all(isinstance(cell, ImageFile) for cell in cells[title]):
        return positions, "images", ImageFiles(cells[title], options.image_size, first.name)
    try:
        stacked = {name: np.stack(list(map(_as_array, own))) for name, own in cells.items()}
    except ValueError:
        raise InputError(
            f"{first.name}: the cells of {title} differ in shape; pad or crop them"
        ) from None
    inputs = as_records(stacked, first.name) if len(fields) > 1 else stacked[title]
    return inputs, "tokens" if title in TOKEN_FIELDS else None, None


def _note_columns_after_label(titles: Sequence[str], table: Table, options: DataOptions) -> None:
    """Point out a few columns that follow the label, as NSL-KDD's difficulty does."""
    after = table.titles[table.titles.index(str(options.label)) + 1 :]
    late = [title for title in after if title in titles]
    if not table.has_header and 0 < 4 * len(late) < len(titles):
        note(
            f"Column {some(late)} follows the label, and is used as a feature. If it is a remark "
            f"on the label, set {setting('ignore', [*options.ignore, *late])}"
        )


def _nested_cells(title: str, tables: Sequence[Table]) -> list[Any]:
    cells = [getattr(cell, "value", None) for table in tables for cell in table.cells[title]]
    for row, cell in enumerate(cells):
        if cell is None:
            raise InputError(
                f"the column {title!r:.40} is empty or null ({place_of(tables, row)}), so that "
                "example has no input; fill it in, or remove the row"
            )
    return cells


def _as_array(cell: Any) -> NDArray[Any]:
    """Return a list as an array. Arrow gives a list of lists as an array of arrays."""
    if isinstance(cell, np.ndarray) and cell.dtype == object:
        return np.stack([_as_array(each) for each in cell])
    return np.asarray(cell)
