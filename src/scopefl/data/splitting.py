"""Choosing a run's training, validation and test examples from the whole data.

Examples with equal inputs stay on one side, so that no test example is also trained on. They are
found by their *keys*, which are hashes of the inputs.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Keys, Part, Rows, Split, row_keys
from scopefl.data.sources.pixels import ImageFiles
from scopefl.errors import InputError
from scopefl.system.messages import counted, note
from scopefl.system.seeding import stream

Repeats = Literal["apart", "keep"]

_ONE_IN = 5  # A fifth of the examples is held out.
# Every coalition's model is run on the validation set, so a large one makes rounds slow.
_MOST_DRAWN, _MOST_OF_OWN = 200, 1000

_FEWEST_INPUTS = 10
_FEW_VALUES = 20


class Sizes(NamedTuple):
    """How many examples each set gets. None is all: for validation, the data's own set."""

    train: int | None
    validation: int | Literal["auto"] | None
    test: int | None
    tuning: int | None = None


class Selection(NamedTuple):
    """The examples that a run uses.

    Attributes:
        corpus: has exactly the parts train, validation and test.
        held_out: the row numbers of the sets that were taken from the training data.
        keys: a hash of each training example, if equal ones must stay on one side of a split.
    """

    corpus: Corpus
    held_out: dict[Split, Rows]
    keys: Keys | None


def split(
    corpus: Corpus,
    sizes: Sizes,
    seed: int,
    *,
    by_owner: bool,
    repeats: Repeats | None = None,
    saved: Mapping[Split, Rows] | None = None,
) -> Selection:
    """Hold out the sets that the data lacks, and take the subsets that ``sizes`` asks for.

    Args:
        corpus: the whole data.
        sizes: the sizes of the three sets.
        seed: draws the validation set and the training subset, but not the test set.
        by_owner: the owners are the clients, so each of them keeps an example.
        repeats: whether equal examples stay on one side. None decides from the data.
        saved: the sets that a saved split holds out. With it, only owned examples are used.
    """
    _check_shapes(corpus)
    fixed, parts = dict(saved or {}), dict(corpus.parts)
    if "validation" in parts and (isinstance(sizes.validation, int) or "validation" in fixed):
        note(
            f"Left out the data's own validation set of {len(parts.pop('validation')):,}; "
            "dataset.validation_size=null validates on it"
        )
    keys = _keys_to_keep_apart(replace(corpus, parts=parts), repeats)
    pool = _Pool(corpus, by_owner, keys["train"] if keys else None, is_saved=saved is not None)
    if keys:
        pool.leave_out_copies(keys, fixed)

    held: dict[Split, Rows] = {}
    if "test" not in parts:
        held["test"] = _hold_out_test(pool, fixed.get("test"))
        parts["test"] = corpus.train.select(held["test"], "test")
    pool.shuffle(stream(seed, "split"))
    if "validation" in parts:
        pool.take(np.zeros(0, np.int64))
        parts["validation"] = _own_validation(parts["validation"], sizes)
    else:
        held["validation"] = _hold_out_validation(pool, sizes, fixed.get("validation"))
        parts["validation"] = corpus.train.select(held["validation"], "validation")
    test = _test_subset(parts["test"], sizes.test)
    if sizes.tuning:
        test = corpus.train.select(_hold_out_tuning(pool, sizes.tuning), "test")

    rows = pool.rows[pool.usable[pool.rows]]
    if keys and isinstance(corpus.raw, ImageFiles):
        held_images = np.concatenate([parts["validation"].inputs, test.inputs])
        rows = _without_equal_pixels(corpus.raw, corpus.train, rows, held_images, sizes.train)
    if sizes.train is not None and sizes.train > len(rows):
        noun = "images" if corpus.kind == "images" else "examples"
        raise InputError(
            f"dataset.train_size={sizes.train} is more than the {len(rows)} {noun} that are left "
            f"after holding out {len(parts['validation'])} for validation; lower it, or leave it "
            "unset"
        )
    train = corpus.train.select(rows[: sizes.train], "train")
    chosen: dict[Split, Part] = {"train": train, "validation": parts["validation"], "test": test}
    numbers = {name: np.sort(corpus.train.numbers[own]) for name, own in held.items()}
    train_keys = keys["train"][rows[: sizes.train]] if keys else None
    return Selection(replace(corpus, parts=chosen), numbers, train_keys)


class _Pool:
    """The training examples that are not held out yet, in the order in which they would be.

    Rows that are not ``usable`` keep their places, so that a saved split orders the others as the
    run that saved it did.
    """

    def __init__(self, corpus: Corpus, by_owner: bool, keys: Keys | None, is_saved: bool) -> None:
        self.source, self.owners = corpus.source, corpus.train.owners
        self.by_owner, self.keys = by_owner, keys
        self.rows = np.arange(len(corpus.train))
        self.usable = self.owners != "" if is_saved else np.ones(len(self.rows), bool)

    def __len__(self) -> int:
        return int(self.usable[self.rows].sum())

    def leave_out_copies(self, keys: Mapping[Split, Keys], fixed: Mapping[Split, Rows]) -> None:
        """Leave out the examples that are also in a given test or validation set."""
        is_fixed = np.zeros(len(self.rows), bool)
        for rows in fixed.values():
            is_fixed[rows] = True
        for name in ("test", "validation"):
            given = keys["train"][fixed[name]] if name in fixed else keys.get(name)
            if given is None:
                continue
            copies = np.isin(keys["train"], given) & self.usable & ~is_fixed
            self.usable &= ~copies
            if copies.any() and not self.usable.any():
                raise InputError(
                    f"every training example of {self.source} is also in its {name} set. Give "
                    "sets that differ, or set dataset.repeats=keep to train on them all the same"
                )
            if copies.any():
                count = counted(int(copies.sum()), "training example")
                note(f"Left out {count} that the {name} set has too")

    def shuffle(self, rng: np.random.Generator) -> None:
        self.rows = self.rows[rng.permutation(len(self.rows))]

    def draw(self, count: int) -> Rows:
        """Hold out the first ``count`` rows, or as many as whole groups of equal examples make."""
        kept = self._kept_by_owners()
        free = self.usable[self.rows] & ~kept
        if self.keys is not None:
            free &= ~np.isin(self.keys[self.rows], self.keys[self.rows[kept]])
        rows = self.rows[free]
        if len(rows) < count:
            raise InputError(
                f"{self.source} has too few examples to hold {count} out and leave one to each "
                f"of its {kept.sum():,} clients; check that the clients are not ids"
            )
        return self.take(
            rows[:count] if self.keys is None else _whole_groups(rows, self.keys, count)
        )

    def take(self, rows: Rows) -> Rows:
        """Hold out these rows, and return them in the pool's order."""
        kept = self._kept_by_owners()
        taken = np.isin(self.rows, rows) & ~kept
        # In front, so that each owner is in even a small training subset.
        front = self.rows[kept]
        if self.by_owner:
            front = front[np.argsort(self.owners[front], kind="stable")]
        held, self.rows = self.rows[taken], np.concatenate([front, self.rows[~kept & ~taken]])
        return held

    def _kept_by_owners(self) -> NDArray[np.bool_]:
        """Mark each owner's last row, which is never held out if the owners are the clients."""
        kept = np.zeros(len(self.rows), bool)
        if self.by_owner:
            places = np.flatnonzero(self.usable[self.rows])[::-1]
            kept[places[np.unique(self.owners[self.rows[places]], return_index=True)[1]]] = True
        return kept


def _whole_groups(rows: Rows, keys: Keys, count: int) -> Rows:
    """Return whole groups of equal examples, with up to ``count`` of the shuffled ``rows``."""
    by_number = np.argsort(rows)
    _, first, group, sizes = np.unique(
        keys[rows[by_number]], return_index=True, return_inverse=True, return_counts=True
    )
    # One row stands for each group, so that a large group is no likelier to be drawn.
    order = np.argsort(by_number[first])
    chosen, room = np.zeros(len(sizes), bool), count
    for candidate in order:
        if not room:
            break
        if sizes[candidate] <= room:
            chosen[candidate] = True
            room -= sizes[candidate]
    if not chosen.any():
        chosen[sizes.argmin()] = True
    return rows[by_number[chosen[group]]]


def _hold_out_test(pool: _Pool, fixed: Rows | None) -> Rows:
    if len(pool) < _ONE_IN:
        raise InputError(f"{len(pool)} examples are too few to set a test set aside")
    pool.shuffle(stream(0, "test"))
    if fixed is not None:
        return pool.take(fixed)
    rows = pool.draw(len(pool) // _ONE_IN)
    note(f"Set {len(rows):,} examples aside for testing, the same under every seed")
    return rows


def _hold_out_validation(pool: _Pool, sizes: Sizes, fixed: Rows | None) -> Rows:
    if fixed is not None:
        return pool.take(fixed)
    total, count = len(pool), sizes.validation
    if not isinstance(count, int):
        count = min(_MOST_DRAWN, max(1, total // _ONE_IN))
    if count >= total:
        raise InputError(
            f"dataset.validation_size={count} leaves none of the {total} training examples to the "
            "clients; lower it, or set it to auto"
        )
    rows = pool.draw(count)
    if len(rows) != sizes.validation:
        note(f"Held out {len(rows):,} of the {total:,} training examples for validation")
    return rows


def _hold_out_tuning(pool: _Pool, count: int) -> Rows:
    """Hold out examples that replace the test set while settings are tuned."""
    if count >= len(pool):
        raise InputError(
            f"tuning_size={count} leaves none of the {len(pool)} training examples to the "
            "clients; lower it"
        )
    return pool.draw(count)


def _own_validation(own: Part, sizes: Sizes) -> Part:
    """Return the data's own validation set, cut to a fixed subset if it is large."""
    if sizes.validation == "auto" and len(own) > _MOST_OF_OWN:
        note(
            f"Validating on {_MOST_OF_OWN:,} of the data's own {len(own):,} validation examples; "
            "dataset.validation_size=null takes all"
        )
        order = stream(0, "validation subset").permutation(len(own))
        return own.select(np.sort(order[:_MOST_OF_OWN]), "validation")
    note(f"Validating on the data's own {counted(len(own), 'validation example')}")
    return own


def _test_subset(test: Part, size: int | None) -> Part:
    """Return ``size`` of the test examples, the same under every seed."""
    if size is None:
        return test
    if size > len(test):
        raise InputError(
            f"dataset.test_size={size} is more than the {len(test)} test examples; "
            "lower it, or leave it unset"
        )
    return test.select(np.sort(stream(0, "test subset").permutation(len(test))[:size]), "test")


def _without_equal_pixels(
    images: ImageFiles, train: Part, rows: Rows, held: Rows, size: int | None
) -> Rows:
    """Drop rows until none of the first ``size`` is a held-out image that was saved another way.

    The split goes by the files' bytes, so that it needs no image decoded.
    """
    count = len(rows)
    while len(rows):
        keys = row_keys(images.pixels(np.concatenate([held, train.inputs[rows[:size]]])))
        copies = np.flatnonzero(np.isin(keys[len(held) :], keys[: len(held)]))
        if not copies.size:
            break
        rows = np.delete(rows, copies)
    if not len(rows):
        raise InputError(
            "every training image has the pixels of a test or validation image. Give images that "
            "differ, or set dataset.repeats=keep to train on them all the same"
        )
    if len(rows) < count:
        note(
            f"Left out {counted(count - len(rows), 'training image')} with a held-out one's pixels"
        )
    return rows


def _check_shapes(corpus: Corpus) -> None:
    size = corpus.train.inputs[:1].size
    for name, part in corpus.parts.items():
        # Their layouts may differ, as long as both become the same.
        if part.inputs[:1].size != size:
            raise InputError(
                f"{corpus.source}: training inputs have shape {corpus.train.inputs.shape[1:]}, "
                f"but {name} inputs {part.inputs.shape[1:]}"
            )


def _keys_to_keep_apart(corpus: Corpus, repeats: Repeats | None) -> dict[Split, Keys] | None:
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
    if not _repeat_by_chance(everyone, _columns(corpus), corpus.joined_labels()):
        return keys
    note(
        f"The {len(everyone):,} examples have only {len(pd.unique(everyone)):,} different inputs, "
        "as few values allow no more. Equal ones are taken for different examples, and may be in "
        "both training and testing; dataset.repeats=apart keeps them on one side"
    )
    return None


def _repeat_by_chance(keys: Keys, columns: Iterable[NDArray[Any]], labels: NDArray[Any]) -> bool:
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
