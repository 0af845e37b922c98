"""How a user's own inputs and labels became numbers, so that new ones can go the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from scopefl.data.packing import Field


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
    """What ``run.json`` keeps of the encoding. Only the parts that the data has are set.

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
