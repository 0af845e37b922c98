"""The data and the initial model that a config names: reading, splitting and partitioning."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import nn

from scopefl.config import Config
from scopefl.config.loading import load_method
from scopefl.data.checks import check_plausible, describe_data
from scopefl.data.client_tests import ClientTests, hold_out, tests_from_data
from scopefl.data.corpus import Corpus, Kind, Part
from scopefl.data.examples import Data, Examples, arranged
from scopefl.data.labels import check_tested, classes_of, numbered
from scopefl.data.options import DataOptions
from scopefl.data.partition import Rows, by_number, checked_shares
from scopefl.data.saved_split import SavedSplit, apply_split, read_split
from scopefl.data.sources.builtin import PUBLISHED, check_is_published, read_digits
from scopefl.data.sources.download import fetch
from scopefl.data.sources.features import without_row_counters
from scopefl.data.sources.local import read_local
from scopefl.data.sources.objects import read_objects
from scopefl.data.sources.progress import notes_held_back
from scopefl.data.splitting import Sizes, split
from scopefl.errors import InputError
from scopefl.methods.references import resolve
from scopefl.methods.traits import Method
from scopefl.models.hardware import isolated
from scopefl.simulation.world.models import Modeller
from scopefl.system.blame import blaming
from scopefl.system.credentials import keyed_digest
from scopefl.system.messages import counted, in_order, note, redirected, some
from scopefl.system.seeding import derive, stream

_BUILT_IN = (*PUBLISHED, "digits")
_ALL_ROWS = slice(None)

_USUAL_ALPHA = 1.0


class Workload(NamedTuple):
    """A run's data, who holds it, and the initial model.

    Attributes:
        shares: each client's rows of the training set.
        names: the clients' names, if the data or a saved split has any.
        split: the same by the rows of the source. A member of a deployment has none, and nor has
            a private run on the user's own data.
        client_tests: each client's own test examples, under ``dataset.client_test``.
    """

    data: Data
    shares: list[Rows]
    names: tuple[str, ...] | None
    model: nn.Module
    split: SavedSplit | None = None
    client_tests: ClientTests | None = None


class _Division(NamedTuple):
    """The fields of ``Workload`` that say who holds what."""

    shares: list[Rows]
    names: tuple[str, ...] | None
    split: SavedSplit | None
    client_tests: ClientTests | None


class _Reading(NamedTuple):
    """All of a dataset's examples, their digest, and whether they were drawn from the seed."""

    corpus: Corpus
    digest: str
    follows_seed: bool = False


class DataSource:
    """Reads the data of configs that differ only in their seeds, and does so once if it can."""

    def __init__(self) -> None:
        self._latest: _Reading | None = None

    def read(self, config: Config) -> _Reading:
        if self._latest is None or self._latest.follows_seed:
            self._latest = _read(config)
        return self._latest


def load_workload(config: Config, source: DataSource | None = None) -> Workload:
    """Read, split and partition the data, and build a model that fits it."""
    modeller = Modeller(config)
    try:
        with notes_held_back():
            data, division = _load_data(config, modeller, source or DataSource())
        data = modeller.prepared(data)
        return Workload(data, model=modeller.build(data), **division._asdict())
    except MemoryError:
        raise InputError(
            f"{config.dataset.path or 'the dataset'} does not fit into this machine's memory; "
            "use a part of it, or for images a smaller dataset.image_size"
        ) from None


def _load_data(config: Config, modeller: Modeller, source: DataSource) -> tuple[Data, _Division]:
    dataset, path = config.dataset, config.partition.path
    saved, method = read_split(path) if path else None, load_partition(config)
    whole, digest, _ = source.read(config)
    held_out = None
    if path and saved:
        whole, held_out = apply_split(saved, whole, path)
    classes = [] if config.task == "regression" else _classes(whole)
    owners = in_order(saved.clients if saved else pd.unique(whole.train.owners).tolist())
    clients = count_clients(config, whole.source, owners, method)

    # Where a run partitioned at random and saved that, the same draws give the same order again.
    is_random = bool(method or (saved and saved.examples and not saved.named))
    # The built-in datasets keep their published splits, although some have a few equal images.
    is_built_in = dataset.function is None and dataset.name in _BUILT_IN
    corpus, held_out, keys = split(
        whole,
        Sizes(dataset.train_size, dataset.validation_size, dataset.test_size, dataset.tuning_size),
        config.seed,
        by_owner=not is_random,
        repeats=dataset.repeats or ("keep" if is_built_in else None),
        saved=held_out,
    )
    is_private = config.privacy.covers_run
    is_secret = is_private and not is_built_in
    corpus = corpus.encoded(is_private)
    if is_built_in and dataset.name in PUBLISHED:
        check_is_published(dataset.name, corpus, len(classes))
    corpus = modeller.numeric(corpus, len(classes) or 1)
    kind = modeller.kind(corpus, len(classes) or 1)
    classes = modeller.classes(classes, corpus, kind)
    describe_data(corpus, kind, classes, sum(map(len, whole.parts.values())), clients)
    data = _fitted(corpus, kind, classes, is_private)
    data = replace(data, digest=keyed_digest(digest) if is_secret else digest)
    check_plausible(data, classes)

    own_tests: list[Rows] = []
    if method:
        shares = partition_rows(
            method, data.train.labels, clients, stream(config.seed, "partition")
        )
    else:
        shares = _shares_of_owners(config, corpus.train, owners)
        if dataset.client_test and "test" in whole.parts:
            places = pd.Index(owners).get_indexer(pd.Index(corpus.parts["test"].owners))
            own_tests = by_number(places + 1, clients + 1)[1:]  # -1 is nobody who trains.
    named = saved.named if saved else method is None
    names = owners if named else map(str, range(clients))
    rows = {name: np.sort(corpus.train.numbers[s]) for name, s in zip(names, shares, strict=True)}
    record = SavedSplit(rows, named, held_out, len(whole.train), corpus.parts["test"].numbers)

    tests = None
    if any(map(len, own_tests)):
        tests = tests_from_data(own_tests)
    elif dataset.client_test:
        shares, tests = hold_out(shares, dataset.client_test, config.seed, keys)
        # Fitted again, so that the clients' test examples do not shape the scaling.
        refitted = _fitted(corpus, kind, classes, is_private, np.sort(np.concatenate(shares)))
        data = replace(refitted, digest=data.digest)
        tested = np.sort(corpus.train.numbers[np.concatenate(tests.rows)])
        record = replace(record, client_tested=tested)
    # Which rows a client holds may follow from their labels.
    stored = None if is_secret else record
    return data, _Division(shares, tuple(owners) if named else None, stored, tests)


def _classes(corpus: Corpus) -> list[Any]:
    classes = classes_of([part.labels for part in corpus.parts.values()], corpus.source)
    if "test" in corpus.parts:
        check_tested(corpus.train.labels, corpus.parts["test"].labels, corpus.source)
    return classes


def _fitted(
    corpus: Corpus,
    kind: Kind,
    classes: Sequence[Any],
    is_private: bool,
    rows: Rows | slice = _ALL_ROWS,
) -> Data:
    """Return the three sets in the model's layout, and how their inputs are scaled."""
    sets = {
        name: Examples(
            arranged(part.inputs, kind, corpus.source),
            numbered(part.labels, classes) if classes else part.labels,
        )
        for name, part in corpus.parts.items()
    }
    for name, examples in sets.items():
        if examples.shape != sets["train"].shape:
            raise InputError(
                f"{corpus.source}: training inputs have shape {sets['train'].shape}, but {name} "
                f"inputs {examples.shape}"
            )
    data = Data.fitted(
        sets["train"], sets["validation"], sets["test"], len(classes) or 1, kind, is_private, rows
    )
    labels = tuple(corpus.form.spellings.get(each, each) for each in classes)
    return replace(data, form=replace(corpus.form, labels=labels, spellings={}))


def _shares_of_owners(config: Config, train: Part, owners: Sequence[str]) -> list[Rows]:
    """Return each owner's rows of the training set, and refuse a split that leaves one none."""
    shares = by_number(numbered(train.owners, owners), len(owners))
    empty = [owner for owner, share in zip(owners, shares, strict=True) if not len(share)]
    if not empty:
        return shares
    size = config.dataset.train_size
    if size and size < len(owners):
        raise InputError(
            f"dataset.train_size={size} is less than the data's {len(owners):,} clients; raise it"
        )
    fix = "remove them from the data"
    if config.partition.path:
        fix = f"use the dataset settings of the run that saved {config.partition.path}"
    raise InputError(
        f"the clients {some(empty)} have no examples but those that are held out, or equal to "
        f"such; {fix}, or set dataset.repeats=keep"
    )


def _read_options(config: Config) -> DataOptions:
    dataset = config.dataset
    given = dataset.model_dump(include={field.name for field in fields(DataOptions)})
    keys: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in given.items()
        if value is not None
    }
    return DataOptions(
        **keys,
        regression=config.task == "regression",
        by_owner=config.partition.name == "natural",
        own_validation=dataset.validation_size is None,
    )


def _read(config: Config) -> _Reading:
    """Return the whole data, and a digest of it that is the same under every seed."""
    dataset, options = config.dataset, _read_options(config)
    if dataset.function is None:
        whole = _read_files(config, options)
        reading = _Reading(whole, whole.digest())
    else:
        if dataset.path:
            note("dataset.path has no effect beside a function")
        source = resolve(dataset.function, "dataset.function", {})
        reading = _read_objects(source, options, config.seed)
    if dataset.inputs == "tokens":
        return reading
    return reading._replace(corpus=without_row_counters(reading.corpus, options))


def _read_objects(source: Any, options: DataOptions, seed: int) -> _Reading:
    """Read Python objects or a loader. If they draw at random, the digest is that under seed 0."""
    # Seeded, so that a dataset with random transforms reads the same when a run is resumed.
    with isolated(torch.device("cpu")):
        generator = torch.default_generator.manual_seed(derive(seed, "dataset"))
        before = generator.get_state()
        whole = read_objects(source, options)
        has_drawn = not torch.equal(before, generator.get_state())
    if has_drawn and seed != 0 and not isinstance(source, Iterator):
        with redirected(lambda _repeated: None):
            return _Reading(whole, _read_objects(source, options, seed=0).digest, True)
    return _Reading(whole, whole.digest(), has_drawn)


def _read_files(config: Config, options: DataOptions) -> Corpus:
    dataset = config.dataset
    if options.regression and dataset.name in _BUILT_IN:
        raise InputError(
            f"dataset={dataset.name} has classes; for task=regression give your own data with "
            "dataset=custom"
        )
    if dataset.name in PUBLISHED:
        return read_local(dataset.path or fetch(dataset.name), options, dataset.name)
    if dataset.name == "digits":
        if dataset.path:
            raise InputError(
                "dataset=digits is built in and reads no dataset.path; say what the path holds "
                f"with dataset={', '.join(PUBLISHED)} or custom"
            )
        return read_digits(options)
    if dataset.path is None:
        raise InputError(f"dataset={dataset.name} needs dataset.path or dataset.function")
    return read_local(dataset.path, options)


def load_partition(config: Config) -> Method | None:
    """Return the function that partitions the examples, or None if they have their owners."""
    partition = config.partition
    if partition.path and partition.name != "dirichlet":
        raise InputError(
            f"partition.path and partition={partition.name} both say who holds what; give one"
        )
    is_natural = partition.name == "natural" and partition.function is None
    method = None if partition.path or is_natural else load_method("partition", config)
    takes_alpha = method and "alpha" in method.parameters and not method.options.get("shares")
    if method and takes_alpha and partition.alpha is not None:
        return replace(method, options=method.options | {"alpha": partition.alpha})
    unused = [*(partition.model_extra or ())] if method is None else []
    if partition.alpha not in (None, _USUAL_ALPHA):
        unused.append("alpha")
    for option in unused:
        note(f"partition.{option} has no effect on this partition")
    return method


def count_clients(config: Config, source: str, owners: Sequence[str], method: Method | None) -> int:
    """Return how many clients there are: as the settings say, or without a method the owners."""
    if method:
        if not config.clients:
            raise InputError("clients=null needs partition=natural; give a number")
        if len(owners) > 1:
            note(
                f"The data's {len(owners):,} owners are pooled ({some(owners, 2)}); "
                "partition=natural makes them the clients"
            )
        return config.clients
    if not any(owners):
        raise InputError(
            f"partition=natural needs to know who holds each example, and {source} does not say. "
            "Give a folder for each site, dataset.client=COLUMN, LEAF's files or a list of datasets"
        )
    if config.clients not in (None, 0, len(owners)):
        counter = "partition.path lists" if config.partition.path else "partition=natural counts"
        note(f"clients={config.clients} has no effect, as {counter} the owners")
    return len(owners)


def partition_rows(
    method: Method, labels: NDArray[Any], clients: int, rng: np.random.Generator
) -> list[Rows]:
    """Return each client's rows. No example has two owners, and no client is empty."""
    if clients > len(labels):
        raise InputError(
            f"clients={clients} is more than the {len(labels)} training examples; "
            "lower clients, or use more examples"
        )
    with blaming(f"partition={method.name} fails"):
        given = method(labels.copy(), clients, rng)
    shares = checked_shares(given, len(labels), clients, f"partition={method.name}")
    rest = len(labels) - sum(map(len, shares))
    if rest:
        note(f"Left out {counted(rest, 'example')} that partition={method.name} gives to nobody")
    return shares
