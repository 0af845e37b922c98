"""The one check that the labels of every source pass, and their numbering from 0."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.data.limits import MAX_CLASSES
from scopefl.errors import InputError
from scopefl.system.wording import in_order, some

Labels = NDArray[Any]
"""One whole number, or one name, for each example. In regression it is a fraction."""

_MAX_TARGET = 1e15


def checked_labels(given: Any, count: int, source: str) -> Labels:
    """Take whole numbers, names or one-hot rows, and refuse whatever a cast would damage."""
    try:
        labels = np.asarray(given)
    except ValueError:
        raise InputError(f"{source}: the labels differ in length; give one class each") from None
    if labels.shape[:1] != (count,) or not labels.size:
        raise InputError(
            f"{source}: {count} examples need one label each, but labels have shape {labels.shape}"
        )
    if labels.dtype.kind == "O" and all(isinstance(label, str) for label in labels.flat):
        labels = labels.astype(str)
    labels = labels.reshape(count) if labels.size == count else _from_one_hot(labels, source)
    if labels.dtype.kind in "SU":
        return _names(labels, source)
    if labels.dtype.kind not in "biuf":
        odd = next((x for x in labels.tolist() if not isinstance(x, int | str)), labels[0])
        raise InputError(f"{source}: a label is {odd!r:.40}; each must be a class number or a name")
    numbers = labels.astype(np.float64)
    if (wrong := np.flatnonzero((numbers != numbers.round()) | (abs(numbers) > 2**53))).size:
        raise InputError(
            f"{source}: the label of example {wrong[0]} is {labels[wrong[0]]}, which is no class. "
            "Labels must be whole numbers or names; to predict measurements, set task=regression"
        )
    return labels.astype(np.int64)


def checked_targets(given: Any, count: int, source: str) -> Labels:
    """Take one finite number for each example."""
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
    if (wrong := np.flatnonzero(~(abs(targets) < _MAX_TARGET))).size:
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


def spelling(name: str) -> str:
    """Return what is left of a name without its case, spacing, quotes and full stop."""
    return re.sub(r"\s|(?<=\w)[-_](?=[^\W\d])", "", name).strip("'\".").casefold()


def respelled(labels: Labels, trained: Labels) -> tuple[Labels, list[str]]:
    """Spell held-out labels as the training set does. Adult's test set adds a full stop."""
    if labels.dtype.kind != "U" or trained.dtype.kind != "U":
        return labels, []
    names, places = np.unique(labels, return_inverse=True)
    known = set(trained.tolist())
    spellings: dict[str, list[str]] = {}
    for name in known:
        spellings.setdefault(spelling(name), []).append(name)
    # In single letters, as in EMNIST or a play's text, case is meant.
    shortest = 2 if known.intersection(names.tolist()) else 1
    changes = {
        name: alike[0]
        for name in names.tolist()
        if name not in known and len(key := spelling(name)) >= shortest
        if len(alike := spellings.get(key, [])) == 1
    }
    changed = np.array([changes.get(name, name) for name in names.tolist()])[places]
    return changed, [f"{name!r} for {meant!r}" for name, meant in changes.items()]


def check_tested(trained: Labels, tested: Labels, source: str) -> None:
    ours, theirs = np.unique(trained), np.unique(tested)
    if not np.isin(theirs, ours).any():
        raise InputError(
            f"{source}: no class of the test set ({some(theirs)}) occurs in training "
            f"({some(ours)}), so any model would score 0%; write the labels alike in both"
        )


def numbered(labels: Labels, classes: Sequence[Any]) -> NDArray[np.int64]:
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
    if labels.dtype.kind == "S":
        labels = np.char.decode(labels, "utf-8", "backslashreplace")
    names = np.char.strip(labels)
    if (blank := np.flatnonzero(np.isin(names, ("", "nan", "NaN")))).size:
        raise InputError(f"{source}: example {blank[0]} has no label; label or remove it")
    try:
        numbers = names.astype(np.float64)
    except ValueError:
        return names
    # Numbers that were saved as text get the checks of numbers, and 1.0 is the class 1.
    return names if np.char.isdigit(names).all() else checked_labels(numbers, len(names), source)
