"""Texts as rows of tokens, all of one length."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.data.limits import check_size
from scopefl.data.packing import MASK, TOKENS, as_records
from scopefl.errors import InputError

LONGEST = 512


class Tokens(NamedTuple):
    """Texts as tokens. ``cut`` is how many of the texts lost their ends."""

    inputs: NDArray[Any]
    cut: int


def byte_width(texts: Sequence[str]) -> int:
    """Return the length in bytes of the longest text, up to the limit."""
    return min(LONGEST, max(1, *(len(text.encode(errors="replace")) for text in texts)))


def as_bytes(texts: Sequence[str], width: int) -> Tokens:
    """Return the texts' bytes after leading zeros, so that a recurrent network ends on the last."""
    encoded = [text.encode(errors="replace") for text in texts]
    _check_size(len(texts), width)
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
    most = most or min(LONGEST, tokenizer.model_max_length)
    rows = tokenizer(list(texts), truncation=True, max_length=most)[TOKENS]
    lengths = np.array([len(row) for row in rows])
    _check_size(len(texts), 2 * int(lengths.max()))
    mask = np.arange(max(1, lengths.max())) < lengths[:, None]
    tokens = np.full(mask.shape, tokenizer.pad_token_id or 0)
    tokens[mask] = np.concatenate(rows)
    full = [text for text, length in zip(texts, lengths, strict=True) if length == most]
    longer = tokenizer(full, truncation=True, max_length=most + 1)[TOKENS] if full else []
    cut = sum(len(row) > most for row in longer)
    return Tokens(as_records({TOKENS: tokens, MASK: mask}, "the texts"), cut)


def _check_size(count: int, width: int) -> None:
    check_size(8 * count * width, f"{count:,} texts as tokens")
