"""From a corpus to a run's training, validation and test sets."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from scopefl.data.corpus import Corpus, Kind, Split
from scopefl.data.examples import Data, Examples, arranged
from scopefl.data.labels import numbered
from scopefl.data.partition import Rows
from scopefl.errors import InputError
from scopefl.system.seeding import stream

_HELD_OUT_SHARE = 5
# The default for one's own data. A larger number was chosen, and is not overruled.
_USUAL_VALIDATION = 200


class Sizes(NamedTuple):
    """None stands for all: of the training set, the data's own validation set, or the test set."""

    train: int | None
    validation: int | None
    test: int | None


class Divided(NamedTuple):
    """``rows`` are the places among the corpus's training examples of those in each set.

    ``tested`` are the numbers in their source of the examples that are tested on, in that order.
    """

    data: Data
    rows: dict[Split, Rows]
    tested: Rows


def split(
    corpus: Corpus,
    kind: Kind,
    classes: Sequence[Any],
    sizes: Sizes,
    seed: int,
    *,
    clients: int | None,
    notify: Callable[[str], None],
    saved: Mapping[Split, Rows] | None = None,
) -> Divided:
    """Hold out the sets that the data lacks.

    Without ``classes`` the labels are measurements. ``clients`` is how many share the training
    set. None makes its owners the clients, and each of them then keeps an example. With a ``saved``
    split, only examples that have an owner are used, and the sets that it holds out are not drawn.
    """
    sets = {
        name: Examples(
            arranged(part.inputs, kind, corpus.source),
            numbered(part.labels, classes) if classes else part.labels,
        )
        for name, part in corpus.parts.items()
    }
    pool, owners = sets["train"], corpus.train.owners
    for name, examples in sets.items():
        if examples.shape != pool.shape:
            raise InputError(
                f"{corpus.source}: training inputs have shape {pool.shape}, but {name} inputs "
                f"{examples.shape}"
            )

    fixed = saved or {}
    used = np.ones(len(pool), bool) if saved is None else owners != ""

    def hold_out(name: Split, rows: Rows, count: int) -> tuple[Rows, Rows]:
        """Rows without a use keep their places, so that a saved split orders the rest as it was."""
        last = np.zeros(0, np.int64)
        if not clients:
            owned = np.flatnonzero(used[rows])
            _, from_end = np.unique(owners[rows[owned]][::-1], return_index=True)
            last = owned[len(owned) - 1 - from_end]
        free = np.delete(rows, last)
        taken = (
            np.isin(free, fixed[name])
            if name in fixed
            else used[free] & (used[free].cumsum() <= count)
        )
        if name not in fixed and taken.sum() < count:
            raise InputError(
                f"{corpus.source} has too few examples to hold {count} out and leave one to each "
                f"of its {len(last):,} clients; check that the clients are not ids"
            )
        return free[taken], np.concatenate([rows[last], free[~taken]])

    rows, held = np.arange(len(pool)), dict[Split, Rows]()
    if "test" not in sets:
        if used.sum() < _HELD_OUT_SHARE:
            raise InputError(f"{used.sum()} examples are too few to set a test set aside")
        order = stream(0, "test").permutation(len(pool))
        held["test"], rows = hold_out("test", order, used.sum() // _HELD_OUT_SHARE)
    needed = clients or len(np.unique(owners[used]))
    least = needed
    # Images that are dealt by lot keep the split that the first release gave them.
    if sizes.validation == _USUAL_VALIDATION and not (clients and kind == "images"):
        least = max(needed, 2 * _USUAL_VALIDATION)
    asked = 0 if "validation" in fixed else sizes.validation or 0
    count = _validation_size(asked, int(used[rows].sum()), least, notify)
    order = rows[stream(seed, "split").permutation(len(rows))]
    validation, rows = hold_out("validation", order, count)
    held |= {} if "validation" in sets else {"validation": validation}
    rows = rows[used[rows]]
    if sizes.train is not None and sizes.train > len(rows):
        raise InputError(
            f"dataset.train_size={sizes.train} is more than the {len(rows)} {_noun(kind)} that are "
            f"left after holding out {len(validation)} for validation; lower it, or leave it unset"
        )
    rows = rows[: sizes.train]
    if len(rows) < needed and not clients:
        raise InputError(
            f"dataset.train_size={sizes.train} is less than the data's {needed:,} clients; raise it"
        )
    sets |= {name: pool[own] for name, own in held.items()}
    chosen = _subset(len(sets["test"]), sizes.test)
    data = Data.fitted(
        pool[rows], sets["validation"], sets["test"][chosen], len(classes) or 1, kind
    )
    tested = corpus.train.numbers[held["test"]] if "test" in held else corpus.parts["test"].numbers
    return Divided(data, held | {"train": rows}, tested[chosen])


def _noun(kind: Kind) -> str:
    return "images" if kind == "images" else "examples"


def _validation_size(asked: int, count: int, least: int, notify: Callable[[str], None]) -> int:
    """Take a fifth of the ``count`` examples where fewer than ``least`` would be left."""
    if 0 < asked <= _USUAL_VALIDATION and count - asked < least and count > 1:
        share = max(1, count // _HELD_OUT_SHARE)
        if share < asked:
            notify(
                f"dataset.validation_size={asked} is too many for {count} training examples; "
                f"holding out {share}"
            )
            return share
    if asked >= count:
        raise InputError(
            f"dataset.validation_size={asked} leaves none of the {count} training examples to the "
            "clients; lower it"
        )
    return asked


def _subset(count: int, size: int | None) -> Rows | slice:
    """Return the same examples under every seed."""
    if size is None:
        return slice(None)
    if size > count:
        raise InputError(
            f"dataset.test_size={size} is more than the {count} test examples; "
            "lower it, or leave it unset"
        )
    return np.sort(stream(0, "test subset").permutation(count)[:size])
