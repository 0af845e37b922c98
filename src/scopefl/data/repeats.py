"""Finding examples with equal inputs, so that no test example is also trained on."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Keys, Split
from scopefl.system.messages import note

Repeats = Literal["apart", "keep"]

_FEWEST_INPUTS = 10
_FEW_VALUES = 20
_BLOCK_BYTES = 2**20


def row_keys(inputs: NDArray[Any]) -> Keys:
    """Return a 64-bit hash of each example, which is equal for equal inputs of one dtype."""
    if inputs.dtype == object:
        return np.asarray(pd.util.hash_array(inputs))
    step = max(1, _BLOCK_BYTES // inputs[:1].nbytes)
    # In pieces of at most 16 bits, since a product with a high bit alone loses most of the hash.
    piece = np.dtype(np.uint8 if inputs.itemsize % 2 else np.uint16)
    width = inputs[:1].nbytes // piece.itemsize
    weights = np.random.default_rng(0).integers(2**64, size=width, dtype=np.uint64)
    keys = []
    for start in range(0, len(inputs), step):
        block = inputs[start : start + step]
        if block.dtype.kind == "f":
            block = block + 0  # Turns -0.0 into 0.0.
        keys.append(np.ascontiguousarray(block).view(piece).reshape(len(block), -1) @ weights)
    return np.concatenate(keys)


def keys_to_keep_apart(corpus: Corpus, repeats: Repeats | None) -> dict[Split, Keys] | None:
    """Return each example's key, or None if equal examples may lie on both sides of the split.

    Args:
        corpus: the whole data.
        repeats: the user's choice. Without one, repeats are kept only if chance explains them.
    """
    if repeats == "keep":
        return None
    keys = _keys_by_split(corpus)
    if repeats == "apart":
        return keys
    everyone = np.concatenate(list(keys.values()))
    labels = np.concatenate([part.labels for part in corpus.parts.values()])
    if not repeat_by_chance(everyone, _columns(corpus), labels):
        return keys
    note(
        f"The {len(everyone):,} examples have only {len(pd.unique(everyone)):,} different inputs, "
        "as few values allow no more. Equal ones are taken for different examples, and may be in "
        "both training and testing; dataset.repeats=apart keeps them on one side"
    )
    return None


def repeat_by_chance(keys: Keys, columns: Iterable[NDArray[Any]], labels: NDArray[Any]) -> bool:
    """Return whether some examples are equal because there are few possible ones, not as copies.

    That is so if independent columns with these values would give at least a fifth as many
    repeats. In columns of few values, it is also so if equal rows often differ in their label,
    which copies do not.
    """
    groups, distinct = pd.factorize(keys)
    count, repeats = len(keys), len(keys) - len(distinct)
    if not repeats:
        return False
    if len(distinct) < _FEWEST_INPUTS and repeats >= len(distinct):
        return True
    chance_of_pair, most_values = 1.0, 0
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        is_measured = column.dtype.kind == "f" and bool((np.modf(values)[0] > 0).any())
        if is_measured and len(values) >= 0.9 * len(distinct):
            return False
        chance_of_pair *= float(np.square(np.bincount(codes) / count).sum())
        most_values = max(most_values, len(values))
    if not most_values:
        return False
    expected = count * -math.expm1(-count * chance_of_pair / 2)
    conflicts = len(pd.DataFrame({"x": groups, "y": labels}).drop_duplicates()) - len(distinct)
    return 5 * expected >= repeats or (most_values <= _FEW_VALUES and 20 * conflicts >= repeats)


def _keys_by_split(corpus: Corpus) -> dict[Split, Keys]:
    inputs = {split: part.inputs for split, part in corpus.parts.items()}
    if corpus.raw:
        keys = corpus.raw.keys()
        return {split: keys[rows] for split, rows in inputs.items()}
    if len({own.dtype for own in inputs.values()}) > 1 and not corpus.train.inputs.dtype.names:
        with np.errstate(over="ignore"):
            inputs = {split: own.astype(np.float32) for split, own in inputs.items()}
    return {split: row_keys(own) for split, own in inputs.items()}


def _columns(corpus: Corpus) -> Iterator[NDArray[Any]]:
    """Yield the columns of inputs that are rows of values. Images and texts have none."""
    inputs = [part.inputs for part in corpus.parts.values()]
    if corpus.raw:
        yield from corpus.raw.columns()
    elif inputs[0].ndim <= 2 and inputs[0].dtype.kind in "biuf":
        tables = [own.reshape(len(own), -1) for own in inputs]
        for place in range(tables[0].shape[1]):
            yield np.concatenate([table[:, place] for table in tables])
