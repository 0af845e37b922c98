"""Which columns of the tables are the labels, the owners, the splits and the inputs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Kind, Part, Reading
from scopefl.data.form import Form
from scopefl.data.packing import as_records
from scopefl.data.sources.fields import INPUTS, TOKEN_FIELDS, companions
from scopefl.data.sources.pixels import Encoded, decode_all
from scopefl.data.sources.places import marked_splits, settled, split_in
from scopefl.data.sources.tabular.features import OF_SPLITS, features_of, ignoring
from scopefl.data.sources.tabular.table import Column, Table, is_blank, is_nested
from scopefl.errors import InputError
from scopefl.system.wording import counted, some

# A column "test" of yes and no may as well hold a result.
_FLAG = re.compile(r"is.?(train|test)(ing)?(.?set)?", re.IGNORECASE)
_MOST_MARKS = 8


def encode_tables(source: object, tables: Sequence[Table], reading: Reading) -> Corpus:
    first = next((table for table in tables if table.split == "train"), tables[0])
    tables = [table if table is first else _titled_as(first, table) for table in tables]
    label = title_for(first, "label", reading.label)
    client = title_for(first, "client", reading.client) if reading.client else None
    marker = title_for(first, "split", reading.split) if reading.split else None
    text = title_for(first, "text", reading.text) if reading.text else None
    ignored = [
        title_for(next((t for t in tables if t.find(name) is not None), first), "ignore", name)
        for name in reading.ignore
    ]
    unlabelled = [table for table in tables if table.split != "train" and label not in table.cells]
    notes = [f"Left out {table.name}, which has no column {label}" for table in unlabelled]
    tables = [table for table in tables if all(table is not other for other in unlabelled)]
    if client:  # A test set need not say whose its rows are.
        tables = [
            table
            if table.split == "train" or client in table.cells
            else replace(table, cells=table.cells.assign(**{client: table.split}))
            for table in tables
        ]
    needed = {"label": label, "client": client, "split": marker, "text": text}
    for table in tables:
        _check_titles(table, first, ignored, needed)
    titles = [title for title in first.titles if title not in (label, client, marker, *ignored)]
    titles = _without_repeats(titles, tables, (label, client, marker), ignored, notes)

    counts = [len(table.cells) for table in tables]
    splits = np.repeat([table.split for table in tables], counts)
    # As another tool counts them: through the files of a split, whatever is left out here.
    rows = pd.Series(splits).groupby(splits).cumcount().to_numpy()
    if found := marker or marker_among(titles, tables):
        titles = [title for title in titles if title != found]
        marked = _splits(Column.of(found, tables), notes)
        splits = marked if marker else np.where(splits == "train", marked, splits)
    labels, labelled = _labels(of_labels := Column.of(label, tables), reading.regression, notes)
    if not (kept := labelled & (splits != "")).all():
        # Before the features are read, since such a row may hold units or totals.
        pieces = zip(tables, np.split(kept, np.cumsum(counts)[:-1]), strict=True)
        tables = [replace(table, cells=table.cells[own]) for table, own in pieces]
        labels, splits, rows = labels[kept], splits[kept], rows[kept]
    if not kept.any():
        raise InputError(f"{source} has no row with both a label and a split")

    owners = _owners(tables, client)
    kind: Kind | None = "features"
    form = Form(titles=tuple(first.titles), spellings=_spellings(of_labels))
    if text:
        inputs, kind = _texts(text, titles, tables, notes), "tokens"
    elif whole := [title for title in titles if is_nested(first.cells[title])]:
        inputs, kind = _whole_inputs(whole, titles, tables, reading, notes)
    else:
        inputs, features = features_of(titles, tables, pd.factorize(labels)[0], ignored, notes)
        form = replace(form, features=features)
        after = first.titles[first.titles.index(label) + 1 :]
        if not first.titled and 0 < 4 * len(late := [t for t in after if t in titles]) < len(
            titles
        ):
            notes.append(
                f"Column {some(late)} follows the label, and is used as a feature. If it is a "
                f"remark on the label, set {ignoring(*ignored, *late)}"
            )
    parts = []
    for split in dict.fromkeys(splits.tolist()):
        own: Any = slice(None) if (mask := splits == split).all() else mask
        where = f"{source} ({label})"
        part = Part.checked(split, inputs[own], labels[own], where, owners[own], reading)
        parts.append(replace(part, rows=rows[own]))
    return replace(Corpus.gather(source, parts, reading, kind, notes), form=form)


def title_for(table: Table, key: str, given: str | None) -> str:
    if (title := table.find(given)) is None:
        raise InputError(lacking(table, key, given))
    return title


def lacking(table: Table, key: str, given: str | None) -> str:
    problem = (
        f"has no column {given!r} for dataset.{key}" if given else "needs dataset.label=COLUMN"
    )
    if table.titled:
        return f"{table.name} {problem}. Its columns are: {some(table.titles, 60)}"
    cells = [f"{title} ({table.texts(title)[0]:.20})" for title in table.titles[:60]]
    more = f" and so on to {table.titles[-1]}" * (len(table.titles) > len(cells))
    return f"{table.name} {problem}. Without a header, they are numbered: {', '.join(cells)}{more}"


def _titled_as(first: Table, table: Table) -> Table:
    """Spell the titles that differ only in case as the first table does."""
    found = {table.find(title): title for title in first.titles if title not in table.cells}
    spelt = {own: title for own, title in found.items() if own and own not in first.cells}
    return replace(table, cells=table.cells.rename(columns=spelt)) if spelt else table


def _check_titles(
    table: Table, first: Table, ignored: Sequence[str], needed: Mapping[str, str | None]
) -> None:
    if table.titled != first.titled and not set(table.titles) & set(first.titles):
        raise InputError(f"only one of {table.name} and {first.name} has a header; give both one")
    for key, title in needed.items():
        if title and title not in table.cells:
            raise InputError(lacking(table, key, title))
    if differing := sorted((set(table.titles) ^ set(first.titles)) - set(ignored)):
        raise InputError(
            f"{table.name} and {first.name} do not both have the columns {some(differing)}; "
            f"give them the same, or leave these out: {ignoring(*ignored, *differing)}"
        )


def _without_repeats(
    titles: Sequence[str],
    tables: Sequence[Table],
    special: Sequence[str | None],
    ignored: Sequence[str],
    notes: list[str],
) -> list[str]:
    """A column that is given twice counts once. One that only shares a title is kept."""
    repeats = {title: first for title, first in tables[0].repeats.items() if title in titles}
    copies = [
        title
        for title, first in repeats.items()
        if first in ignored or all(_same(table, title, first) for table in tables)
    ]
    kept = [title for title in repeats if title not in copies]
    if unclear := [repeats[title] for title in kept if repeats[title] in special]:
        raise InputError(f"{tables[0].name} has two columns {unclear[0]!r:.40}; rename one")
    notes += [f"Left out as a repeat: {some((repeats[t] for t in copies), 3)}"] * bool(copies)
    notes += [f"Numbered, as their titles occur twice: {some(kept, 3)}"] * bool(kept)
    return [title for title in titles if title not in copies]


def _same(table: Table, title: str, other: str) -> bool:
    return table.cells[title].equals(table.cells[other])


def marker_among(titles: Sequence[str], tables: Sequence[Table]) -> str | None:
    """Return the column that plainly marks the splits, if there is one."""
    for title in titles:
        columns, is_flag = [table.cells[title] for table in tables], bool(_FLAG.fullmatch(title))
        if not is_flag and any(each.dtype.kind in "iuf" or is_nested(each) for each in columns):
            continue
        marks = {str(mark).strip() for column in columns for mark in column.unique()}
        marks = {mark for mark in marks if not is_blank(mark)}
        if len(marks) > _MOST_MARKS:
            continue
        found = set(marked_splits(title * is_flag, marks).values())
        plain = {split for split, rest in map(split_in, marks) if not rest}
        if "train" in found and len(found) > 1 and None not in found:
            return title
        if "test" in plain and ("train" in plain or OF_SPLITS.fullmatch(title)):
            return title
    return None


def _splits(column: Column, notes: list[str]) -> NDArray[np.str_]:
    """Return the split of each row, which is empty text where the column names none."""
    codes, marks = pd.factorize(column.texts)
    meanings = marked_splits(column.title, (mark for mark in marks if not is_blank(mark)))
    if "test" in meanings.values():
        meanings = dict(zip(marks, settled([meanings.get(mark) for mark in marks]), strict=True))
    if "train" not in meanings.values():
        raise InputError(
            f"the column {column.title!r:.40} for dataset.split holds {some(sorted(marks), 6)}, "
            "and marks no row for training; write train, test or validation in it"
        )
    splits: NDArray[np.str_] = np.array([meanings.get(mark) or "" for mark in marks])[codes]
    counts = pd.Series(splits[splits != ""]).value_counts(sort=False)
    notes.append(
        f"The column {column.title} marks the splits: "
        + ", ".join(f"{count:,} {split}" for split, count in counts.items())
    )
    if unknown := sorted(repr(mark) for mark in marks if not meanings.get(mark)):
        rows = counted(int((splits == "").sum()), "row")
        notes.append(f"Left out {rows} marked {some(unknown)}, which is no split")
    return splits


def _labels(
    column: Column, regression: bool, notes: list[str]
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return the labels, and which rows have one."""
    # "-" is a class where "+" is.
    labelled = ~column.blank | ((column.texts == "-") & ("+" in column.texts))
    if not labelled.any():
        raise column.error(~labelled, "is no label, and no row has one")
    if not labelled.all():
        marks = some(sorted(set(column.texts[~labelled]) - {""}))
        notes.append(
            f"Left out {counted(int((~labelled).sum()), 'row')} without a label"
            + f", taking {marks} for a blank; if that is a class, rename it" * bool(marks)
        )
    if regression:
        if (wrong := labelled & ~np.isfinite(column.numbers)).any():
            raise column.error(wrong, "is not the plain number that task=regression needs")
        return column.numbers, labelled
    if column.worded.any() or np.isinf(column.numbers).any():
        return column.words, labelled
    if (fractions := labelled & (column.numbers != column.numbers.round())).any():
        raise column.error(
            fractions,
            "is no class. Labels are whole numbers or names; for measurements set task=regression",
        )
    return column.numbers, labelled


def _spellings(column: Column) -> dict[str, Any]:
    """Return answers such as Yes and True as they were given, by their lower case."""
    if not column.worded.any():
        return {}
    own = column.words != column.texts
    spelt = dict(zip(column.words[own][::-1], column.texts[own][::-1], strict=True))
    is_flag = set(pd.unique(column.words[~column.blank])) <= {"true", "false"}
    return {"true": True, "false": False} if is_flag and spelt else spelt


def _texts(
    title: str, titles: Sequence[str], tables: Sequence[Table], notes: list[str]
) -> NDArray[Any]:
    if title not in titles:
        raise InputError(f"dataset.text names the column {title!r:.40}, which has another use")
    if others := [other for other in titles if other != title]:
        notes.append(f"The inputs are the texts in the column {title}. Left out: {some(others)}")
    texts = Column.of(title, tables).texts
    if empty := int((texts == "").sum()):
        notes.append(f"Used {counted(empty, 'empty text')}")
    return texts


def _owners(tables: Sequence[Table], client: str | None) -> NDArray[Any]:
    if client is None:
        return np.repeat([table.owner for table in tables], [len(t.cells) for t in tables])
    column = Column.of(client, tables)
    if (nameless := column.texts == "").any():
        raise column.error(nameless, "names no client; fill it in, or remove the row")
    return column.texts


def _whole_inputs(
    whole: Sequence[str],
    titles: Sequence[str],
    tables: Sequence[Table],
    reading: Reading,
    notes: list[str],
) -> tuple[NDArray[Any], Kind | None]:
    """A column of images or of lists holds all of each input, and the others only describe it."""
    usual = [title for title in whole if title.lower() in INPUTS]
    if len(whole) > 1 and len(usual) != 1:
        raise InputError(
            f"{tables[0].name} has several columns that could be the inputs: {some(whole)}; list "
            "all but one in dataset.ignore"
        )
    title = (usual or whole)[0]
    fields = [title, *companions(title, whole)]
    if others := [other for other in titles if other not in fields]:
        notes.append(f"The inputs are in the column {title}. Left out: {some(others)}")
    cells = [cell for table in tables for cell in table.cells[title]]
    if all(isinstance(cell, Encoded) for cell in cells):
        pixels, more = decode_all(cells, reading.image_size, tables[0].name)
        notes += more
        return pixels, "images"
    try:
        stacked = {
            name: np.stack([_unnested(cell) for table in tables for cell in table.cells[name]])
            for name in fields
        }
    except ValueError:
        raise InputError(
            f"{tables[0].name}: the cells of {title} differ in shape, or some are empty; pad or "
            "crop them"
        ) from None
    inputs = as_records(stacked, tables[0].name) if fields[1:] else stacked[title]
    return inputs, "tokens" if title in TOKEN_FIELDS else None


def _unnested(cell: Any) -> NDArray[Any]:
    """Arrow gives a list of lists as an array of arrays."""
    if isinstance(cell, np.ndarray) and cell.dtype == object:
        return np.stack([_unnested(each) for each in cell])
    return np.asarray(cell)
