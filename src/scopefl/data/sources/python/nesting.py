"""The splits and the owners in what a function returns: tuples, lists and dicts of datasets."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.utils.data import DataLoader, Dataset

from scopefl.data.corpus import Reading, Split
from scopefl.data.sources.places import places, split_in
from scopefl.errors import InputError

_BY_POSITION: dict[int, tuple[Split, ...]] = {
    2: ("train", "test"),
    3: ("train", "validation", "test"),
}
_ARRAYS = (np.ndarray, torch.Tensor, pd.DataFrame, pd.Series)

_Member = tuple[Split, str, Any]
"""A split, an owner, and one dataset."""


class _Fields(dict[str, Any]):
    """Arrays by name that are known to make one dataset."""


def members_of(given: Any, reading: Reading) -> list[_Member]:
    return list(_members(_paired(given), reading, None, None))


def _paired(given: Any) -> Any:
    """Put inputs with their labels, where a script has them as loose arrays or lists."""
    if isinstance(given, Mapping) and all(isinstance(each, _ARRAYS) for each in given.values()):
        splits: dict[Split | None, dict[str, Any]] = {}
        for key, array in given.items():
            split, name = split_in(str(key))
            splits.setdefault(split, {})[name] = array
        if None in splits or len(splits) == len(given):  # One table may be all of a split.
            return given
        return {split: _Fields(each) for split, each in splits.items()}
    if isinstance(given, Mapping):
        inner = {key: _paired(each) for key, each in given.items() if isinstance(each, Mapping)}
        if len(inner) < len(given):
            return given
        return {key: _Fields(each) if _are_arrays(each) else each for key, each in inner.items()}
    if not isinstance(given, tuple | list):
        return given
    if len(given) == 4 and all(isinstance(each, _ARRAYS) and each.ndim for each in given):
        a, b, c, d = given
        # scikit-learn's train_test_split returns both inputs first.
        inputs_first = a.shape[1:] == b.shape[1:] != c.shape[1:] or len(b) != len(a) == len(c)
        return ((a, c), (b, d)) if inputs_first else ((a, b), (c, d))
    if len(given) == 2 and isinstance(given[1], list) and all(map(np.isscalar, given[1])):
        return _Fields(x=given[0], y=given[1]) if given[1] else given
    return given


def _are_arrays(given: Mapping[Any, Any]) -> bool:
    return all(isinstance(each, np.ndarray | torch.Tensor) for each in given.values())


def is_frame_and_labels(given: Any) -> bool:
    if not (is_pair_of_arrays(given) and isinstance(given[0], pd.DataFrame)):
        return False
    return np.shape(given[1]) in ((len(given[0]),), (len(given[0]), 1))


def _members(
    given: Any, reading: Reading, split: Split | None, owner: str | None
) -> Iterator[_Member]:
    """A tuple lists splits, and so does a short list unless the owners are asked for."""
    if isinstance(given, _Fields) or is_frame_and_labels(given):
        yield split or "train", owner or "", given
    elif isinstance(given, Mapping) and all(_holds_examples(each) for each in given.values()):
        placed = places([[str(key)] for key in given])
        # As in train_data and test_data. By itself such a word may be part of an owner's name.
        shown = {named for named, _ in placed}
        are_splits = split is None and {"train"} < shown and None not in shown
        for (key, each), (place, own) in zip(given.items(), placed, strict=True):
            named, rest = split_in(str(key))
            if are_splits:
                yield from _members(each, reading, place, own or owner)
            elif named and not rest:
                yield from _members(each, reading, named, owner)
            elif split is None and "train" in given:
                raise InputError(f"the dataset has a split {key!r:.40} of no known use; remove it")
            else:
                yield from _members(each, reading, split, str(key))
    elif isinstance(given, tuple | list) and given and all(map(_holds_examples, given)):
        listed = isinstance(given, list) and reading.by_owner and owner is None
        splits = None if split or listed else _BY_POSITION.get(len(given))
        for number, each in enumerate(given):
            if splits:
                yield from _members(each, reading, splits[number], owner)
            else:
                yield from _members(each, reading, split, str(number))
    else:
        yield split or "train", owner or "", given


def _holds_examples(given: Any) -> bool:
    """Tell a dataset, or a collection of them, from one example."""
    if isinstance(given, _Fields):
        return True
    if is_pair_of_arrays(given):
        return not _may_be_one_example(*given)
    if isinstance(given, Mapping):
        return bool(given) and all(map(_holds_examples, given.values()))
    if isinstance(given, tuple | list):
        items = isinstance(given, list) and all(isinstance(x, tuple | Mapping) for x in given[:1])
        return items or (bool(given) and all(map(_holds_examples, given)))
    if isinstance(given, Dataset | DataLoader | Iterator | pd.DataFrame):
        return True
    plain = isinstance(given, (str, bytes, np.generic, *_ARRAYS))
    return not plain and (hasattr(given, "__getitem__") or hasattr(given, "__iter__"))


def is_pair_of_arrays(given: Any) -> bool:
    return (
        isinstance(given, tuple | list)
        and len(given) == 2
        and all(isinstance(each, _ARRAYS) and each.ndim for each in given)
    )


def _may_be_one_example(inputs: Any, labels: Any) -> bool:
    """An input with a one-hot label, or with a label in brackets."""
    if len(inputs) != len(labels) or len(labels) == 1 or inputs.ndim == 1:
        return True
    return bool(labels.ndim == 1 and sorted(labels.tolist()) == [0] * (len(labels) - 1) + [1])
