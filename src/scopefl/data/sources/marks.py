"""Columns and arrays that say which split each example belongs to. Their values are *marks*."""

import re
from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.labels import as_text
from scopefl.data.options import DataOptions
from scopefl.data.sources.names import split_word
from scopefl.errors import InputError
from scopefl.system.messages import counted, note, some

_YES, _NO = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}
# What stands beside the split's word in is_test, test_mask and test_idx.
_PLAIN_FLAG = re.compile(r"(is|in)([-_ ]?set)?|mask|idx|index|indices", re.IGNORECASE)
_POSSIBLE_FLAG = re.compile(r"(is|in|for|use|flag|set|split|rows?|data|sample|[-_ ])*", re.I)
_SPLIT_TITLE = re.compile(r"(data.?)?(split|subset|partition|k?fold)|set", re.IGNORECASE)
_MOST_MARKS = 8


def split_fields(names: Collection[str], options: DataOptions) -> list[str]:
    """Return the fields that mark the splits: the user's, ``split``, and such as ``test_mask``."""
    flags = [name for name in names if _flagged_split(name, _PLAIN_FLAG)]
    wanted = (options.split or "split").strip().casefold()
    named = [name for name in names if name.strip().casefold() == wanted]
    if options.split and named and not _flagged_split(named[0]):
        return named[:1]
    return list(dict.fromkeys(named + flags))


def may_mark_splits(title: str, values: NDArray[Any]) -> bool:
    """Return whether a field's title or values suggest splits, so that the user must be asked."""
    if _SPLIT_TITLE.fullmatch(title.strip()):
        return True
    is_titled = _flagged_split(title, _POSSIBLE_FLAG) is not None
    if values.ndim != 1 or (values.dtype.kind in "biuf" and not is_titled):
        return False
    marks = {str(mark).strip() for mark in pd.unique(values)} - {""}
    if is_titled and {mark.lower() for mark in marks} <= _YES | _NO:
        return True
    named = {split_word(mark)[0] for mark in marks} - {None} if len(marks) <= _MOST_MARKS else set()
    return len(named) > 1 or bool({mark.lower() for mark in marks} & {"test", "holdout"})


def marked_splits(
    fields: Mapping[str, NDArray[Any]], count: int, options: DataOptions, source: object
) -> NDArray[Any]:
    """Return the split of each of ``count`` examples, or empty text for one that is left out.

    Args:
        fields: by their titles, names of splits, yes and no, or the row numbers of one split.
        count: how many examples there are.
        options: with ``split``, its patterns say which marks are which split.
        source: what a message calls the data.
    """
    splits = np.full(count, "", object)
    flagged = []
    for title, values in fields.items():
        where = f"{source}: {title}"
        flags = None if options.has_patterns and options.split else _flags(title, values, count)
        if flags is None:
            own = _named_splits(title, as_text(values).reshape(-1), count, options, where)
        else:
            flagged.append(str(_flagged_split(title)))
            own = np.where(flags, flagged[-1], "").astype(object)
        clashes = np.flatnonzero((splits != "") & (own != "") & (splits != own))
        if clashes.size:
            row = clashes[0]
            raise InputError(
                f"{where} marks row {row} for {own[row]}, but another field for {splits[row]}; "
                "correct one, or list it in dataset.ignore"
            )
        splits = np.where(own != "", own, splits)
    if len(flagged) == len(fields):
        if "train" not in flagged:
            splits[splits == ""] = "train"
        elif "test" not in flagged:
            splits[splits == ""] = "test"
    counts = pd.Series(splits[splits != ""]).value_counts(sort=False)
    if len(counts) > 1:
        sizes = ", ".join(f"{size:,} {split}" for split, size in counts.items())
        note(f"The splits are marked by {some(fields)}: {sizes}")
    if counts.sum() < count:
        note(f"Left out {counted(count - int(counts.sum()), 'row')} in no split")
    return splits


def _flagged_split(title: str, rest: re.Pattern[str] | None = None) -> str | None:
    """Return the split that a title such as ``is_test`` names, if the ``rest`` of it fits."""
    meaning, others = split_word(title)
    if meaning is None and rest:
        meaning, others = split_word(title, anywhere=True)
    if meaning is None or (rest and not rest.fullmatch(others)):
        return None
    return "test" if meaning == "held_out" else meaning


def _flags(title: str, values: NDArray[Any], count: int) -> NDArray[np.bool_] | None:
    """Return which examples a field of yes and no, or of row numbers, marks. Else return None."""
    if not _flagged_split(title):
        return None
    values = values.reshape(-1)
    if len(values) == count:
        codes, distinct = pd.factorize(as_text(values))
        answers = [answer.strip().lower() for answer in distinct]
        if set(answers) <= _YES | _NO:
            return np.array([answer in _YES for answer in answers])[codes]
    elif values.dtype.kind in "iu" and ((values >= 0) & (values < count)).all():
        return np.isin(np.arange(count), values)
    return None


def _named_splits(
    title: str, marks: NDArray[np.str_], count: int, options: DataOptions, where: str
) -> NDArray[Any]:
    """Return the split that each mark names, and refuse a mark that names none."""
    if len(marks) != count:
        raise InputError(
            f"{where} has {len(marks):,} values for {count:,} examples, and so marks no splits; "
            "correct it, or list it in dataset.ignore"
        )
    codes, found = pd.factorize(marks)
    distinct = [mark.strip() for mark in found]
    words = {mark: _meaning(mark) for mark in distinct}
    held_out = "validation" if "test" in words.values() else "test"
    meanings = {mark: held_out if word == "held_out" else word for mark, word in words.items()}
    if options.split and options.has_patterns:
        meanings = _by_patterns(meanings, options, where)
    unknown = sorted(repr(mark) for mark, meaning in meanings.items() if meaning is None)
    if unknown:
        raise InputError(
            f"{where} holds {some(unknown, 6)}, which is not train, test or validation. Say which "
            f"values are which split, as in dataset.split={title} dataset.test=VALUE "
            "dataset.train=VALUE, or list it in dataset.ignore to draw a test set at random"
        )
    return np.array([meanings[mark] for mark in distinct], object)[codes]


def _meaning(mark: str) -> str | None:
    return "validation" if mark.lower() == "development" else split_word(mark)[0]


def _by_patterns(
    meanings: Mapping[str, str | None], options: DataOptions, where: str
) -> dict[str, str | None]:
    """Return each mark's split under the user's patterns.

    A mark that names no split and matches no pattern is trained on, unless ``train`` is set.
    """
    chosen: dict[str, str | None] = {}
    for mark, meaning in meanings.items():
        is_free = meaning and not getattr(options, meaning)
        chosen[mark] = meaning if is_free else ("" if options.train or meaning else "train")
    for split in ("train", "validation", "test"):
        for pattern in getattr(options, split):
            wanted = pattern.casefold()
            found = [m for m in meanings if fnmatchcase(m.casefold().removesuffix(".0"), wanted)]
            if not found:
                raise InputError(f"{where} has no {pattern}, but {some(sorted(meanings), 6)}")
            chosen |= dict.fromkeys(found, split)
    return chosen
