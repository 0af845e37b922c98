"""The splits and the owners in what a function returns: tuples, lists and dicts of datasets."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.utils.data import DataLoader, Dataset

from scopefl.data.options import ReadOptions
from scopefl.data.sources.fields import split_keys
from scopefl.data.sources.names import Path, is_split_name

_BY_POSITION: dict[int, tuple[str, ...]] = {
    2: ("train", "test"),
    3: ("train", "validation", "test"),
}
_ARRAYS = (np.ndarray, torch.Tensor, pd.DataFrame, pd.Series)


class _Fields(dict[str, Any]):
    """Arrays by name that are known to make one dataset."""


def members_of(given: Any, options: ReadOptions) -> list[tuple[Path, Any]]:
    """Return each dataset in a nested object, with the keys or positions that lead to it."""
    return list(_members(_paired(given, options), (), options))


def _paired(given: Any, options: ReadOptions) -> Any:
    """Put inputs with their labels, where a script has them as loose arrays or lists."""
    if isinstance(given, Mapping) and all(isinstance(each, _ARRAYS) for each in given.values()):
        arrays = {str(key): array for key, array in given.items()}
        splits: dict[str, _Fields] = {}
        for key, (word, field) in split_keys(arrays, options).items():
            splits.setdefault(word, _Fields())[field] = arrays[key]
        if len(splits) in (1, len(given)):  # One table may be all of a split.
            return given
        # As in x and y beside x_test and y_test.
        splits["train"] = _Fields(splits.pop("", {}) | splits.get("train", {}))
        return splits
    if isinstance(given, Mapping):
        if not all(isinstance(each, Mapping) for each in given.values()):
            return given
        inner = {key: _paired(each, options) for key, each in given.items()}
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
    """Return whether this is a data frame with a label for each row beside it."""
    if not (is_pair_of_arrays(given) and isinstance(given[0], pd.DataFrame)):
        return False
    return np.shape(given[1]) in ((len(given[0]),), (len(given[0]), 1))


def _members(given: Any, path: Path, options: ReadOptions) -> Iterator[tuple[Path, Any]]:
    if isinstance(given, _Fields) or is_frame_and_labels(given):
        yield path, given
    elif isinstance(given, Mapping) and all(map(_holds_examples, given.values())):
        for key, each in given.items():
            yield from _members(each, (*path, str(key)), options)
    elif isinstance(given, tuple | list) and given and all(map(_holds_examples, given)):
        # A tuple lists splits, and so does a short list unless the owners are asked for.
        lists_owners = isinstance(given, list) and options.by_owner and not path
        splits = (
            None if lists_owners or any(map(is_split_name, path)) else _BY_POSITION.get(len(given))
        )
        for key, each in zip(splits or range(len(given)), given, strict=True):
            yield from _members(each, (*path, str(key)), options)
    else:
        yield path, given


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
    """Return whether this is ``(x, y)`` of arrays, tensors or data frames."""
    return (
        isinstance(given, tuple | list)
        and len(given) == 2
        and all(isinstance(each, _ARRAYS) and each.ndim for each in given)
    )


def _may_be_one_example(inputs: Any, labels: Any) -> bool:
    """Return whether this may be an input with a one-hot label, or with a label in brackets."""
    if len(inputs) != len(labels) or len(labels) == 1 or inputs.ndim == 1:
        return True
    return bool(labels.ndim == 1 and sorted(labels.tolist()) == [0] * (len(labels) - 1) + [1])
