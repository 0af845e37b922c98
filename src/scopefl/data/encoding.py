"""Turning texts and named fields into rows of numbers, and the record of a run's encoding.

An input with several fields, such as tokens and their mask, is packed into one row of whole
numbers. Everything between the reader and the model then handles one array.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from scopefl.data.limits import check_size
from scopefl.errors import InputError

TOKENS, MASK = "input_ids", "attention_mask"

MAX_TOKENS = 512


class Field(NamedTuple):
    """One named part of an input, with its shape in one example."""

    name: str
    shape: tuple[int, ...]
    is_fraction: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def as_records(arrays: Mapping[str, Any], source: object) -> NDArray[np.void]:
    """Join arrays with a row for each example into one that a reader can cut and stack."""
    columns = {}
    for name, given in arrays.items():
        try:
            columns[name] = np.asarray(given)
        except ValueError:
            raise InputError(f"{source}: the {name} differ in shape; pad or crop them") from None
        if columns[name].dtype.kind not in "biuf" or not columns[name].ndim:
            raise InputError(f"{source}: {name} must hold numbers, one example after another")
    counts = {len(each) for each in columns.values()}
    if len(counts) > 1:
        raise InputError(f"{source}: {' and '.join(columns)} differ in their number of examples")
    layout = [
        (name, np.float32 if each.dtype.kind == "f" else np.int64, each.shape[1:])
        for name, each in columns.items()
    ]
    records = np.empty(counts.pop(), layout)
    for name, each in columns.items():
        records[name] = each
    return records


def fields_of(records: NDArray[np.void]) -> tuple[Field, ...]:
    """Return the fields of a record array, or none for a plain array."""
    return tuple(
        Field(name, records[name].shape[1:], records[name].dtype.kind == "f")
        for name in records.dtype.names or ()
    )


def pack(arrays: Any, fields: Sequence[Field]) -> NDArray[np.int64]:
    """Return one row of integers for each example, from arrays by the fields' names.

    A fraction keeps its 32 bits.
    """
    blocks = []
    for name, shape, is_fraction in fields:
        block = np.ascontiguousarray(arrays[name], np.float32 if is_fraction else np.int64)
        if not np.isfinite(block).all():
            raise InputError(f"the inputs' field {name} holds NaN or infinity; give it values")
        block = block.reshape(len(block), math.prod(shape))
        blocks.append(block.view(np.int32) if is_fraction else block)
    return np.hstack(blocks, dtype=np.int64)


def unpack(rows: Tensor, fields: Sequence[Field]) -> dict[str, Tensor]:
    """Return the fields that ``pack`` joined, by name."""
    blocks = rows.split([each.size for each in fields], dim=1)
    return {
        name: (block.int().contiguous().view(torch.float32) if is_fraction else block)
        .reshape(len(rows), *shape)
        .contiguous()
        for (name, shape, is_fraction), block in zip(fields, blocks, strict=True)
    }


class Tokens(NamedTuple):
    """Texts as tokens. ``cut`` is how many of the texts lost their ends."""

    inputs: NDArray[Any]
    cut: int


def byte_width(texts: Sequence[str]) -> int:
    """Return the length in bytes of the longest text, up to the limit."""
    return min(MAX_TOKENS, max(1, *(len(text.encode(errors="replace")) for text in texts)))


def as_bytes(texts: Sequence[str], width: int) -> Tokens:
    """Return the texts' bytes after leading zeros, so that a recurrent network ends on the last."""
    encoded = [text.encode(errors="replace") for text in texts]
    _check_token_count(len(texts), width)
    joined = b"".join(text[:width].rjust(width, b"\0") for text in encoded)
    inputs = np.frombuffer(joined, np.uint8).reshape(len(texts), width).astype(np.int64)
    return Tokens(inputs, sum(len(text) > width for text in encoded))


def as_characters(texts: Sequence[str], alphabet: str, width: int) -> Tokens:
    """Return a token for each character of texts that have one length, as LEAF's do."""
    number = {character: place for place, character in enumerate(alphabet)}
    for text in texts:
        if len(text) != width or not number.keys() >= set(text):
            raise InputError(f"{text!r:.40} is not {width} characters of the training data's")
    return Tokens(np.array([[number[each] for each in text] for text in texts]), 0)


def tokenised(texts: Sequence[str], tokenizer: Any, most: int | None = None) -> Tokens:
    """Return a Hugging Face tokeniser's tokens and their mask, padded at the end."""
    most = most or min(MAX_TOKENS, tokenizer.model_max_length)
    rows = tokenizer(list(texts), truncation=True, max_length=most)[TOKENS]
    lengths = np.array([len(row) for row in rows])
    _check_token_count(len(texts), 2 * int(lengths.max()))
    mask = np.arange(max(1, lengths.max())) < lengths[:, None]
    tokens = np.full(mask.shape, tokenizer.pad_token_id or 0)
    tokens[mask] = np.concatenate(rows)
    full = [text for text, length in zip(texts, lengths, strict=True) if length == most]
    longer = tokenizer(full, truncation=True, max_length=most + 1)[TOKENS] if full else []
    cut = sum(len(row) > most for row in longer)
    return Tokens(as_records({TOKENS: tokens, MASK: mask}, "the texts"), cut)


def _check_token_count(count: int, width: int) -> None:
    check_size(8 * count * width, f"{count:,} texts as tokens")


class Feature(NamedTuple):
    """How a table's column is encoded: one input for each of its ``words``, or else its number.

    A number that ``marks_blanks`` is followed by an input that says whether it was missing.
    Words that must not be stored are hashed into so many ``buckets`` instead.
    """

    title: str
    words: tuple[str, ...] | None = None
    marks_blanks: bool = False
    buckets: int = 0


@dataclass(frozen=True)
class Form:
    """How a user's inputs and labels became numbers, so that new ones can go the same way.

    ``run.json`` keeps it. Only the parts that the data has are set.

    Attributes:
        labels: the classes as the data had them, in the order of their numbers.
        titles: all the columns of a table, of which ``features`` were used.
        fields: the named parts of each input.
        text: how texts became tokens: ``bytes``, ``characters``, or the name of a tokeniser.
        alphabet: the characters, in the order of their numbers.
        pixels: the values that stand for black and for white.
        hashes_words: a table's words are hashed, so that none of them is stored.
        spellings: until the classes are known, those labels that the reader respelt.
    """

    labels: tuple[Any, ...] = ()
    titles: tuple[str, ...] = ()
    features: tuple[Feature, ...] = ()
    fields: tuple[Field, ...] = ()
    text: str = ""
    alphabet: str = ""
    pixels: tuple[float, ...] = ()
    hashes_words: bool = False
    spellings: Mapping[str, Any] = field(default_factory=dict)

    def describe(self) -> dict[str, Any]:
        """Return the parts that are set, for ``run.json``."""
        return {key: value for key, value in vars(self).items() if value and key != "spellings"}

    @classmethod
    def described(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild the form from what ``describe`` stored."""
        features = tuple(Feature(*each) for each in stored.get("features", ()))
        fields = tuple(Field(name, tuple(s), f) for name, s, f in stored.get("fields", ()))
        return cls(**{**stored, "features": features, "fields": fields})
