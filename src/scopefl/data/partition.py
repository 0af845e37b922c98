"""What a partition is given, and what it must return.

A partition is ``partition(labels, clients, rng)``. ``labels`` has the class number of each training
example that is left once the validation and test sets are held out. It returns, for each client,
the places of its examples in ``labels``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError

Rows = NDArray[np.int64]


def by_number(owners: NDArray[np.int64], clients: int) -> list[Rows]:
    """Return each client's rows, given the client of each row."""
    ends = np.cumsum(np.bincount(owners, minlength=clients))
    return np.split(np.argsort(owners, kind="stable"), ends[:-1])


def checked_rows(given: Any, what: str, holder: str) -> Rows:
    """Return row numbers in order. ``what`` names where they come from."""
    try:
        rows = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
    except ValueError:
        rows = np.asarray(None)
    if rows.ndim == 1 and not rows.size:
        raise InputError(f"{what} gives {holder} no example; each needs at least one")
    whole = rows.dtype.kind in "iu" or (
        rows.dtype.kind == "f" and ((rows == rows.round()) & (abs(rows) < 2**53)).all()
    )
    if rows.ndim != 1 or not whole:
        raise InputError(f"{what} gives {holder} {given!r:.60}, which is no list of row numbers")
    return np.sort(rows.astype(np.int64))


def check_apart(held: dict[str, Rows], count: int, what: str) -> None:
    """Refuse a row that is not among the ``count``, or is given twice."""
    for holder, rows in held.items():
        if rows[0] < 0 or rows[-1] >= count:
            raise InputError(
                f"{what} gives {holder} the row {rows[0 if rows[0] < 0 else -1]}, but the training "
                f"examples are numbered from 0 to {count - 1}"
            )
    uses = np.bincount(np.concatenate(list(held.values())))
    row = uses.argmax()
    if uses[row] > 1:
        holders = [holder for holder, rows in held.items() if row in rows]
        whom = f"both {holders[0]} and {holders[1]}" if holders[1:] else f"{holders[0]} twice"
        raise InputError(f"{what} gives the row {row} to {whom}; each example has one holder")


def checked_shares(given: Any, count: int, clients: int, what: str) -> list[Rows]:
    """Check what a partition returns: a list of each client's rows, or a dict by its number."""
    if isinstance(given, dict) and set(given) == set(range(clients)):
        given = [given[client] for client in range(clients)]
    if isinstance(given, np.ndarray) and given.ndim:
        given = list(given)
    if not isinstance(given, list | tuple) or len(given) != clients:
        found = f"{len(given):,} items" if isinstance(given, list | tuple) else f"{given!r:.60}"
        raise InputError(
            f"{what} must return a list of row numbers for each of the {clients:,} clients, but "
            f"returns {found}"
        )
    held = {f"client {k}": checked_rows(rows, what, f"client {k}") for k, rows in enumerate(given)}
    check_apart(held, count, what)
    return list(held.values())
