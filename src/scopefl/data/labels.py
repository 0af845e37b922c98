"""Checking the labels of any source, spelling them alike, and numbering the classes from 0."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.data.limits import MAX_CLASSES
from scopefl.errors import InputError
from scopefl.system.messages import in_order, note, some

Labels = NDArray[Any]
"""One whole number, or one name, for each example. In regression it is a fraction."""

_MAX_TARGET = 1e15


def checked_labels(given: Any, count: int, source: str) -> Labels:
    """Return ``count`` class labels as integers or names, from those or from one-hot rows."""
    try:
        labels = np.asarray(given)
    except ValueError:
        raise InputError(f"{source}: the labels differ in length; give one class each") from None
    if labels.shape[:1] != (count,) or not labels.size:
        raise InputError(
            f"{source}: {count} examples need one label each, but labels have shape {labels.shape}"
        )
    if labels.dtype.kind == "O" and all(isinstance(x, str | bytes) for x in labels.flat):
        labels = as_text(labels)
    labels = labels.reshape(count) if labels.size == count else _from_one_hot(labels, source)
    if labels.dtype.kind in "SU":
        return _names(labels, source)
    if labels.dtype.kind not in "biuf":
        odd = next((x for x in labels.tolist() if not isinstance(x, int | str)), labels[0])
        raise InputError(f"{source}: a label is {odd!r:.40}; each must be a class number or a name")
    if labels.dtype.kind in "bi":
        return labels.astype(np.int64)
    numbers = labels.astype(np.float64)
    wrong = np.flatnonzero((numbers != numbers.round()) | (abs(numbers) > 2**53))
    if wrong.size:
        raise InputError(
            f"{source}: the label of example {wrong[0]} is {labels[wrong[0]]}, which is no class. "
            "Labels must be whole numbers or names; to predict measurements, set task=regression"
        )
    return labels.astype(np.int64)


def checked_targets(given: Any, count: int, source: str) -> Labels:
    """Return the ``count`` labels of a regression as finite numbers."""
    try:
        targets = np.asarray(given).astype(np.float64, casting="unsafe")
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: task=regression needs numbers as labels ({error})") from None
    if targets.shape[:1] != (count,) or targets.size != count:
        raise InputError(
            f"{source}: task=regression predicts one number for each of the {count} examples, but "
            f"labels have shape {targets.shape}"
        )
    # The square of an error must fit into float32.
    wrong = np.flatnonzero(~(abs(targets) < _MAX_TARGET))
    if wrong.size:
        raise InputError(
            f"{source}: the label of example {wrong[0]} is {targets.flat[wrong[0]]:g}; task="
            f"regression needs numbers below {_MAX_TARGET:g}, so remove it or use a larger unit"
        )
    return targets.reshape(count)


def classes_of(labels: Sequence[Labels], source: str) -> list[Any]:
    """Return the labels that occur, in the order of their class numbers."""
    if len({each.dtype.kind for each in labels}) > 1:
        raise InputError(f"{source}: some labels are numbers and others are names; use one kind")
    found: list[Any] = np.unique(np.concatenate(labels)).tolist()
    if len(found) == 1:
        raise InputError(
            f"{source}: every example is of the one class {found[0]!r:.40}, so any model would "
            "score 100%; check the labels"
        )
    if len(found) > MAX_CLASSES:
        raise InputError(
            f"{source} has {len(found):,} different labels, and the limit is {MAX_CLASSES:,} "
            "classes; check that they are not ids, and for measurements set task=regression"
        )
    if isinstance(found[0], str):
        return in_order(found)
    # -1 and 1, or -2 to 2, are a scale. Elsewhere -1 and -100 are the marks for "unknown".
    if found[0] < 0 and found[0] != -found[-1]:
        raise InputError(
            f"{source}: among the labels {some(found)}, {found[0]} looks like a mark for "
            "'unknown'; remove those examples, or give their class a number from 0 or a name"
        )
    return found


def as_text(names: Any, dtype: type = str) -> NDArray[Any]:
    """Return an array of names as text. HDF5 and NumPy store text as bytes, in UTF-8."""
    array = np.asarray(names)
    if array.dtype.kind not in "SO":
        return array.astype(dtype)
    texts = [
        name.decode("utf-8", "backslashreplace") if isinstance(name, bytes) else str(name)
        for name in array.flat
    ]
    return np.array(texts, dtype).reshape(array.shape)


def spelling(name: str) -> str:
    """Return what is left of a name without its case, spacing, quotes and full stop."""
    composed = unicodedata.normalize("NFC", name)
    return re.sub(r"\s|(?<=\w)[-_](?=[^\W\d])", "", composed).strip("'\".").casefold()


def one_spelling(names: NDArray[Any], noun: str, merge: bool) -> NDArray[Any]:
    """Stop at names such as Cat and cat, or with ``merge`` give both the commoner spelling."""
    if names.dtype.kind != "U":
        return names
    distinct, places, counts = np.unique(names, return_inverse=True, return_counts=True)
    commonest: dict[str, str] = {}
    spelt = distinct.copy()
    for place in np.argsort(-counts, kind="stable"):
        name = str(distinct[place])
        # In single letters, as in EMNIST or a play's text, case is meant.
        if len(spelling(name)) > 1:
            spelt[place] = commonest.setdefault(spelling(name), name)
        if spelt[place] != name and not merge:
            raise spelling_question(str(spelt[place]), name, noun)
    return spelt[places]


def spelling_question(name: str, other: str, noun: str) -> InputError:
    """Return the error that asks whether two spellings mean the same class or client."""
    return InputError(
        f"{name!r:.40} and {other!r:.40} are spelt almost alike. If they are one {noun}, set "
        "dataset.spelling=merge; if they are two, set dataset.spelling=exact"
    )


def respelled(names: NDArray[Any], trained: NDArray[Any], what: str) -> NDArray[Any]:
    """Spell held-out names as the training set does. Adult's test set adds a full stop."""
    if names.dtype.kind != "U" or trained.dtype.kind != "U":
        return names
    distinct, places = np.unique(names, return_inverse=True)
    known = set(trained.tolist())
    spellings: dict[str, list[str]] = {}
    for name in known:
        spellings.setdefault(spelling(name), []).append(name)
    # In single letters case is meant, unless no letter is spelt as in training.
    shortest = 2 if known.intersection(distinct.tolist()) else 1
    changes = {}
    for name in sorted(set(distinct.tolist()) - known):
        alike = spellings.get(spelling(name), [])
        if len(alike) == 1 and len(spelling(name)) >= shortest:
            changes[name] = alike[0]
    if changes:
        note(f"Took {what} {some((f'{old!r} for {new!r}' for old, new in changes.items()), 2)}")
    return np.array([changes.get(name, name) for name in distinct.tolist()])[places]


def check_tested(trained: Labels, tested: Labels, source: str) -> None:
    """Refuse a test set that shares no class with the training set."""
    ours, theirs = np.unique(trained), np.unique(tested)
    if not np.isin(theirs, ours).any():
        raise InputError(
            f"{source}: no class of the test set ({some(theirs)}) occurs in training "
            f"({some(ours)}), so any model would score 0%; write the labels alike in both"
        )


def numbered(labels: Labels, classes: Sequence[Any]) -> NDArray[np.int64]:
    """Return the position in ``classes`` of each label."""
    number = {label: place for place, label in enumerate(classes)}
    return np.array([number[label] for label in labels.tolist()], np.int64)


def _from_one_hot(rows: Labels, source: str) -> Labels:
    if rows.ndim == 2 and rows.dtype.kind in "biuf":
        ones = rows == 1
        if (ones.sum(axis=1) == 1).all() and (ones | (rows == 0)).all():
            return np.asarray(ones.argmax(axis=1))
    raise InputError(
        f"{source}: labels of shape {rows.shape} are not one-hot rows. Each example needs one "
        "class: several labels, probabilities and masks are not supported"
    )


def _names(labels: Labels, source: str) -> Labels:
    """Return labels that are text as trimmed names, or as numbers if that is what they are."""
    names = np.char.strip(as_text(labels))
    blank = np.flatnonzero(np.isin(names, ("", "nan", "NaN")))
    if blank.size:
        raise InputError(f"{source}: example {blank[0]} has no label; label or remove it")
    distinct = np.unique(names)
    try:
        values = np.unique(distinct.astype(np.float64))
    except ValueError:
        return names
    # As numbers, the codes 01 and 1, or the versions 1.1 and 1.10, would be one class.
    if np.char.isdigit(distinct).all() or (len(values) < len(distinct) and (values % 1).any()):
        return names
    # Other numbers that were saved as text get the checks of numbers.
    return checked_labels(names.astype(np.float64), len(names), source)
