"""Check what a caller passes for a market and turn it into arrays, or draw the priorities."""

import math
import sys
from collections.abc import Collection, Hashable, Mapping, Sequence, Set
from itertools import chain
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.errors import InputError
from scopefl.matching.arrays import NOBODY, Counts, Floats, frozen
from scopefl.matching.arrays.ranked_lists import RankedLists, first_bad_entry
from scopefl.matching.arrays.sides import Name, Side

MAX_CAPACITY = np.iinfo(np.int64).max

Lottery = Literal["shared", "each"]

MAX_PAIRS = 100_000_000


def is_pandas(value: object, kind: str) -> bool:
    """Return whether ``value`` is a pandas ``kind``, without importing pandas to find out."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def as_mapping(value: Any, what: str) -> Mapping[Name, Any]:
    """Return a mapping, a Series or a DataFrame as a mapping. A row gives its filled cells."""
    if isinstance(value, Mapping):
        return value
    if not (is_pandas(value, "Series") or is_pandas(value, "DataFrame")):
        raise InputError(f"{what} must be a dict by name, not {type(value).__name__}")
    names = Side("row", value.index).names
    if value.ndim == 1:
        return dict(zip(names, value.tolist(), strict=True))
    rows = zip(names, value.to_numpy(object), value.notna().to_numpy(bool), strict=True)
    return {name: row[filled].tolist() for name, row, filled in rows}


def as_integers(value: ArrayLike, what: str, ndim: int) -> NDArray[Any]:
    """Return an array of integers with ``ndim`` dimensions. Errors call it ``what``."""
    advice = f"{what} must be a {ndim}-dimensional array of integers"
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{advice}: pad short rows with -1") from None
    if array.shape == (0,):
        array = array.reshape((0,) * ndim)
    if array.ndim != ndim or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{advice}, not {array.dtype} of shape {array.shape}")
    return array


def as_count(value: Any, what: str, least: int = 0) -> int:
    """Return a whole number of at least ``least``. Errors call it ``what``."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def generator(seed: int | Sequence[int]) -> np.random.Generator:
    """Return a random generator for a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}") from None


def named_lists(rows: Collection[Any], owners: Side, options: Side) -> RankedLists:
    """Turn lists of names into lists of indices, without the padding that tables have."""
    for owner, row in enumerate(rows):
        if not _is_list(row):
            raise InputError(
                f"{owners.label(owner)} must have a list of {options.kind}s, best first, "
                f"not {type(row).__name__}"
            )
    lengths = [len(row) for row in rows]
    indices = map(options.indices.__getitem__, chain.from_iterable(rows))
    try:
        items = np.fromiter(indices, np.int32, sum(lengths))
    except (KeyError, TypeError):
        filled = [[x for x in row if x in options or not _is_padding(x)] for row in rows]
        if sum(map(len, filled)) < sum(lengths):
            return named_lists(filled, owners, options)
        owner, name = next((i, x) for i, row in enumerate(rows) for x in row if x not in options)
        raise InputError(
            f"{owners.label(owner)} ranks {name!r}, which is not a {options.kind}: {options.hint()}"
        ) from None
    return _checked(RankedLists.of(lengths, items), owners, options)


def implied_servers(rows: Collection[Any], capacities: Any) -> Side:
    """Return the servers of a market without priorities."""
    if isinstance(capacities, Mapping) or is_pandas(capacities, "Series"):
        return Side("server", as_mapping(capacities, "capacities"))
    if np.asarray(capacities, object).ndim:
        raise InputError(
            "without priorities the servers have no order: give the capacities as {server: seats}"
        )
    listed = chain.from_iterable(filter(_is_list, rows))
    names = (name for name in listed if isinstance(name, Hashable) and not _is_padding(name))
    return Side("server", dict.fromkeys(names))


def _is_list(row: Any) -> bool:
    return isinstance(row, Collection) and not isinstance(row, str | bytes | Set | Mapping)


def _is_padding(value: Any) -> bool:
    """Return whether a value is None, NaN, an empty string or pandas' NA."""
    if isinstance(value, str):
        return not value
    if isinstance(value, Real):
        return math.isnan(value)
    return value is None or value is getattr(sys.modules.get("pandas"), "NA", None)


def padded_lists(rows: NDArray[Any], owners: Side, options: Side) -> RankedLists:
    """Turn rows of indices that are padded with -1 into lists."""
    if rows.dtype != np.int32:
        # Checked first, because the cast would wrap a huge index round to a valid one.
        for owner, place in np.argwhere((rows < NOBODY) | (rows >= len(options)))[:1]:
            raise _out_of_range(owners.label(owner), rows[owner, place], options)
    if (rows[:, -1:] != NOBODY).all():
        lengths, items = np.full(len(rows), rows.shape[1]), rows.astype(np.int32, order="C").ravel()
    else:
        listed = rows != NOBODY
        for owner in np.flatnonzero((listed[:, 1:] > listed[:, :-1]).any(axis=1))[:1]:
            raise _out_of_range(owners.label(owner), NOBODY, options)
        lengths, items = listed.sum(axis=1), rows[listed].astype(np.int32, copy=False)
    return _checked(RankedLists.of(lengths, items), owners, options)


def _checked(lists: RankedLists, owners: Side, options: Side) -> RankedLists:
    """Return the lists, after refusing an entry that is repeated or out of range."""
    owner, item = first_bad_entry(lists, len(options))
    if owner == NOBODY:
        return lists
    if 0 <= item < len(options):
        raise InputError(f"{owners.label(owner)} ranks {options.label(item)} twice")
    raise _out_of_range(owners.label(owner), item, options)


def _out_of_range(owner: str, item: int, options: Side) -> InputError:
    return InputError(
        f"{owner} ranks index {item}, but there are {len(options)} {options.kind}s: "
        "indices start at 0, and -1 may only pad the end of a row"
    )


def score_matrix(scores: Any, what: str, clients: Side, servers: Side) -> Floats:
    """Return a clients x servers array. A DataFrame is read by its labels, in any order."""
    if is_pandas(scores, "DataFrame"):
        rows = _positions(scores.index, f"the rows of {what}", clients)
        columns = _positions(scores.columns, f"the columns of {what}", servers)
        scores = scores.iloc[rows, columns]
    matrix = as_floats(scores, what)
    if matrix.shape != (len(clients), len(servers)):
        raise InputError(
            f"{what} has shape {matrix.shape}, but must be clients x servers, "
            f"{(len(clients), len(servers))}"
        )
    return matrix


def as_floats(scores: Any, what: str) -> Floats:
    """Return a matrix of floats. Errors call it ``what``."""
    try:
        if is_pandas(scores, "DataFrame"):
            scores = scores.to_numpy(np.float64, na_value=np.nan)
        matrix = np.asarray(scores, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a matrix of numbers: {error}") from None
    if matrix.ndim != 2:
        raise InputError(f"{what} has shape {matrix.shape}, but must be clients x servers")
    return matrix


def _positions(labels: Any, what: str, side: Side) -> list[int]:
    """Return where each agent of ``side`` is among ``labels``, which must name each once."""
    given = Side(side.kind, labels)
    for name in given.names:
        if name not in side:
            raise InputError(f"{what} name {name!r}, which is not a {side.kind}: {side.hint()}")
    for name in side.names:
        if name not in given:
            raise InputError(f"{what} leave out {side.kind} {name!r}: add it")
    return [given.indices[name] for name in side.names]


def capacity_array(capacities: Any, servers: Side) -> Counts:
    """Return each server's seats, from one number, a sequence or a mapping by name."""
    if isinstance(capacities, Mapping) or is_pandas(capacities, "Series"):
        by_name = as_mapping(capacities, "capacities")
        given = list(by_name.values())
        values = [given[k] for k in _positions(by_name, "the capacities", servers)]
    else:
        values = np.asarray(capacities, object).tolist()
        if not isinstance(values, list):
            return frozen(np.full(len(servers), _seats(values, "every server"), np.int64))
        if len(values) != len(servers):
            raise InputError(f"there are {len(values)} capacities for {len(servers)} servers")
    seats = [_seats(value, servers.label(server)) for server, value in enumerate(values)]
    return frozen(np.array(seats, np.int64))


def _seats(value: Any, owner: str) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if not whole or isinstance(value, bool) or not 0 <= int(value) <= MAX_CAPACITY:
        raise InputError(f"{owner} has capacity {value!r}: give a whole number from 0 to 2**63 - 1")
    return int(value)


def is_shared(lottery: Lottery) -> bool:
    """Return whether all servers go by one draw."""
    if lottery not in get_args(Lottery):
        raise InputError(f"the lottery must be 'shared' or 'each', not {lottery!r}")
    return lottery == "shared"


def drawn_priorities(
    clients: Side, servers: Side, lottery: Lottery, seed: int | Sequence[int]
) -> RankedLists:
    """Draw random priorities. Every server lists every client, so no report changes the draw."""
    if len(clients) * len(servers) > MAX_PAIRS:
        raise InputError(
            f"a lottery for {len(clients):,} clients at {len(servers):,} servers is over the limit "
            f"of {MAX_PAIRS:,} pairs: give priorities, in which each server lists its applicants"
        )
    rng = generator(seed)
    orders = np.empty((len(servers), len(clients)), np.int32)
    orders[:] = rng.permutation(len(clients))
    if not is_shared(lottery):
        rng.permuted(orders, axis=1, out=orders)
    return RankedLists.of(np.full(len(servers), len(clients)), orders.ravel())
