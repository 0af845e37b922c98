"""Tables that only repeat the rows of others, as many published folders have them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scopefl.data.corpus import Reading
from scopefl.data.sources.files import Name
from scopefl.data.sources.places import places_of
from scopefl.data.sources.tabular.table import Column, Table, is_nested

_LEAST_ROWS = 10


def copies_among(tables: Mapping[Name, Table], reading: Reading) -> list[Name]:
    """Return each table whose rows are all in another of its split, such as a 20% sample."""
    splits = {
        n: split or "train" for n, (split, _) in zip(tables, places_of(list(tables)), strict=True)
    }
    rows = {name: _row_digests(table) for name, table in tables.items() if len(tables) > 1}
    # Where many rows are equal, one table may lie in another by chance.
    rows = {
        name: own
        for name, own in rows.items()
        if len(own) >= max(_LEAST_ROWS, len(tables[name].cells) * 0.7)
    }
    by_size = sorted(rows, key=lambda name: (-len(rows[name]), len(name.parts), name))
    firsts = np.array([rows[name][0] for name in by_size], np.uint64)
    parts: dict[Name, list[Name]] = {}
    taken: set[Name] = set()
    for whole in by_size:
        for at in np.flatnonzero(np.isin(firsts, rows[whole])) if whole not in taken else ():
            part = by_size[at]
            is_twin = len(rows[part]) == len(rows[whole]) and reading.by_owner
            if part == whole or part in taken or splits[part] != splits[whole]:
                continue
            if (not is_twin or whole.parent in part.parent.parents) and np.isin(
                rows[part], rows[whole]
            ).all():
                parts.setdefault(whole, []).append(part)
                taken.add(part)
    copies: list[Name] = []
    for whole, own in parts.items():
        # Where the parts add up to it, they are the sites, and it is their pool.
        is_pool = len(own) > 1 and sum(len(tables[n].cells) for n in own) == len(
            tables[whole].cells
        )
        copies += [whole] if is_pool else own
    return sorted(copies)


def _row_digests(table: Table) -> Any:
    """Return a digest of each distinct row, which is the same for numbers and for their text."""
    digests = np.zeros(len(table.cells), np.uint64)
    for title in sorted(table.titles):
        if is_nested(table.cells[title]):
            return digests[:0]
        column = Column.of(title, [table])
        own = pd.util.hash_array(np.nan_to_num(column.numbers, nan=0.5, posinf=1.5, neginf=1.5))
        if (worded := column.worded).any():
            own[worded] = pd.util.hash_array(column.texts[worded])
        digests = digests * np.uint64(1_000_003) + own
    return np.unique(digests)
