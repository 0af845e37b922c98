"""The names of one side of a market, and their indices."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np

from scopefl.errors import InputError
from scopefl.system.messages import some

if TYPE_CHECKING:
    import pandas as pd

Name = Any
"""Any hashable value. It is not typed ``Hashable``, as ``dict[str, ...]`` would then not fit."""


class Side:
    """The clients or the servers. ``kind`` is the word for one of them in messages."""

    def __init__(self, kind: str, names: Iterable[Name]) -> None:
        self.kind = kind
        self.names: Sequence[Name] = names if isinstance(names, range) else _distinct(kind, names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: Name) -> bool:
        try:
            return name in self.indices
        except TypeError:
            return False

    @cached_property
    def indices(self) -> dict[Name, int]:
        """The index of each name."""
        return {name: index for index, name in enumerate(self.names)}

    def index(self, name: Name) -> int:
        """Return the index of a name, or refuse an unknown one."""
        if name not in self:
            raise InputError(f"{name!r} is not a {self.kind} of this market: {self.hint()}")
        return self.indices[name]

    def label(self, index: SupportsIndex) -> str:
        """Return what messages call an agent, such as "client 'Ann'"."""
        return f"{self.kind} {self.names[int(index)]!r}"

    def named(self, indices: Iterable[int]) -> list[Name]:
        """Return the names at some indices."""
        if isinstance(indices, np.ndarray):
            indices = indices.tolist()
        return [self.names[index] for index in indices]

    def to_index(self) -> "pd.Index[Any]":
        """Return the names as an index for pandas."""
        import pandas as pd

        return pd.Index(self.names, name=self.kind, tupleize_cols=False)

    def hint(self) -> str:
        """Return a few of the names, for a message about an unknown one."""
        if not self.names:
            return f"there are no {self.kind}s"
        return f"the {self.kind}s are {some(map(repr, self.names), 5)}"

    def equals(self, other: "Side") -> bool:
        """Return whether two sides have the same names in the same order."""
        return tuple(self.names) == tuple(other.names)


def _distinct(kind: str, names: Iterable[Name]) -> tuple[Name, ...]:
    plain = tuple(names.tolist() if hasattr(names, "tolist") else names)
    counts = Counter(plain)
    if len(counts) < len(plain):
        raise InputError(f"two {kind}s are named {counts.most_common(1)[0][0]!r}: rename one")
    if None in counts:
        raise InputError(f"a {kind} is named None, which stands for unmatched: rename it")
    return plain
