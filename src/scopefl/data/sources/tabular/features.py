"""The columns of a table as features: numbers as they are, and one feature for each word."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.form import Feature
from scopefl.data.limits import check_size
from scopefl.data.sources.pixels import is_picture
from scopefl.data.sources.tabular.table import Column, Table, tells
from scopefl.data.sources.unread import OTHER_WAY, kind_by_ending
from scopefl.errors import InputError
from scopefl.system.wording import in_order, some

MAX_WORDS = 1_000

_FEW_WORDS = 20
_SAMPLE = 1_000
_STARTS_AS_NUMBER = re.compile(r"\W{0,3}\d")
ROW_NUMBERS = re.compile(r"|Unnamed: 0")
OF_SPLITS = re.compile(r"(data.?)?(split|subset|partition|k?fold)|set", re.IGNORECASE)
_OF_FILES = re.compile(r"im(a?g|age)|file|path|photo|picture|scan", re.IGNORECASE)
_FOR_IMAGES = "give dataset.path the folder that holds both the table and the unpacked images"


def features_of(
    titles: Sequence[str],
    tables: Sequence[Table],
    labels: NDArray[Any],
    ignored: Sequence[str],
    notes: list[str],
) -> tuple[NDArray[np.float32], tuple[Feature, ...]]:
    """Return the inputs, and what each column became. ``notes`` gets what is not plain numbers.

    Blanks stay NaN, to be filled once the training rows are known.
    """
    blocks: list[NDArray[Any]] = []
    features: list[Feature] = []
    told: dict[str, list[str]] = {}
    unfit: dict[str, tuple[Column, str]] = {}
    telling, infinite = [], 0

    def tell(what: str, title: str) -> None:
        told.setdefault(what, []).append(title or "the one without a title")

    for title in titles:
        column = Column.of(title, tables)
        if column.blank.all():
            tell("Left out as empty", title)
            continue
        if (ROW_NUMBERS.fullmatch(title) and title == titles[0]) or title == "__index_level_0__":
            tell("Left out as row names", title)
            continue
        if OF_SPLITS.fullmatch(title):
            tell("Used as a feature, as its cells do not say train and test", title)
        if _is_worded(column):
            values = np.where(column.blank, "", column.words)
            words = in_order(pd.unique(values))
            if problem := _unfit(column, words):
                unfit[title] = column, problem
                continue
            how = "though most cells are numbers" if _mostly_numbers(column) else "a feature each"
            tell(f"Read as words, {how}", title)
            width = sum(block.shape[1] for block in blocks) + len(words)
            check_size(4 * width * len(labels), tables[0].name, "list columns in dataset.ignore")
            features.append(Feature(title, tuple(words)))
        else:
            values = np.where(endless := np.isinf(column.numbers), np.nan, column.numbers)
            if endless.any():
                infinite += int(endless.sum())
                tell("Infinity counts as a blank, in {:,} cells", title)
            if len(values) > _FEW_WORDS and np.mean(np.diff(values) == 1) > 0.95:
                tell("Used as a feature, but like an id, which dataset.ignore leaves out", title)
            if (huge := abs(values) > np.finfo(np.float32).max).any():
                raise column.error(huge, "is too large a number; correct or clear it")
            # That a value is missing can tell much, as of a test that was not done.
            features.append(Feature(title, marks_blanks=bool(np.isnan(values).any())))
        blocks += encoded(values, features[-1])
        if _gives_away(values, labels):
            telling.append(title)
    if unfit:
        raise _refusal(unfit, ignored, bool(blocks))
    if not blocks:
        raise InputError(f"{tables[0].name} has no column left to learn from")
    notes += [f"{what.format(infinite)}: {some(names, 3)}" for what, names in told.items()]
    if telling:
        notes.append(
            f"Warning: the label can be read off {some(telling, 3)}, so accuracy will mean little. "
            f"Unless that is meant, set {ignoring(*ignored, *telling)}"
        )
    return np.hstack(blocks, dtype=np.float32), tuple(features)


def encoded(values: NDArray[Any], feature: Feature) -> list[NDArray[Any]]:
    """Return the inputs that a column's words or numbers become."""
    if (words := feature.words) is not None:
        return [pd.Index(words).get_indexer(pd.Index(values))[:, None] == np.arange(len(words))]
    return [values[:, None].astype(np.float32), np.isnan(values)[:, None]][
        : 1 + feature.marks_blanks
    ]


def ignoring(*titles: str) -> str:
    """Return the setting that leaves these columns out, as it is typed in a shell."""
    quoted = (
        t if re.fullmatch(r"[A-Za-z_][\w ./-]*|[1-9]\d*", t, re.A) else f'"{t}"' for t in titles
    )
    return f"'dataset.ignore=[{','.join(quoted)}]'"


def _is_worded(column: Column) -> bool:
    """Python's None among numbers is a blank."""
    if not column.worded.any():
        return False
    return set(column.texts[column.worded]) != {"None"} or bool(np.isnan(column.numbers).all())


def _unfit(column: Column, words: Sequence[str]) -> str | None:
    """Return why a column's words, of which a blank is one, make no features."""
    # To advise leaving these out would be to train on whatever else the table says of the files.
    if 2 * sum(map(is_picture, words)) > len(words):
        raise column.error(column.worded, f"names an image that was not found; {_FOR_IMAGES}")
    kinds = [kind for word in words if (kind := kind_by_ending(word))]
    if 2 * len(kinds) > len(words):
        raise column.error(column.worded, f"names a file of {kinds[0]}. {OTHER_WAY}")
    numeric = sum(bool(_STARTS_AS_NUMBER.match(word)) for word in words)
    measured = (abs(np.modf(column.numbers)[0]) > 0).any() and _mostly_numbers(column)
    # A few whole numbers, such as 2, 3 and "4 or more", are steps of a scale.
    if measured or numeric > max(_FEW_WORDS / 2, len(words) / 2):
        return "is not a plain number"
    if len(words) > min(MAX_WORDS, max(_FEW_WORDS, len(column.blank) / 2)):
        return f"is one of {len(words):,} different texts, as with names or ids"
    return None


def _refusal(
    unfit: dict[str, tuple[Column, str]], ignored: Sequence[str], rest: bool
) -> InputError:
    """Name every column at fault, so that one correction is enough."""
    column, problem = next(iter(unfit.values()))
    others = f". Nor can {some(list(unfit)[1:])} be features" * (len(unfit) > 1)
    if files := [title for title in unfit if _OF_FILES.search(title)]:
        others += f". If {files[0]} names images, {_FOR_IMAGES}"
    if prose := [title for title, (each, _) in unfit.items() if _is_prose(each)]:
        others += f". To learn from that text alone, set dataset.text={prose[0]}"
    typo = "Correct or clear the cell, or" if _mostly_numbers(column) else ""
    typo = typo or "Else" * bool(files or prose)
    if rest:
        fix = f"{typo} leave".strip().capitalize()
        fix += f" {'them' if len(unfit) > 1 else 'the column'} out: {ignoring(*ignored, *unfit)}"
    else:
        fix = f"{typo} turn the column into numbers".strip().capitalize()
    return column.error(column.worded, f"{problem}{others}. {fix}")


def _is_prose(column: Column) -> bool:
    """Names have two or three words, and sentences more."""
    return bool(np.mean([len(text.split()) for text in column.texts[:_SAMPLE]]) > 3)


def _mostly_numbers(column: Column) -> bool:
    return bool(2 * column.worded.sum() < (~column.blank).sum())


def _gives_away(values: NDArray[Any], labels: NDArray[Any]) -> bool:
    """Whether each value has one label, where values recur too often for that to be chance."""
    sample = slice(None, None, len(labels) // _SAMPLE + 1)
    return (
        len(labels) >= _FEW_WORDS
        and tells(values[sample], labels[sample])
        and 1 < len(pd.unique(values)) <= len(labels) / 5
        and tells(values, labels)
    )
