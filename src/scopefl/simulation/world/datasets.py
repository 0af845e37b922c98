"""The data and the initial model that a config names."""

import textwrap
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import nn

from scopefl.config import Config
from scopefl.data.corpus import Corpus, Reading
from scopefl.data.examples import Data
from scopefl.data.labels import check_tested, classes_of, numbered
from scopefl.data.partition import by_number
from scopefl.data.remarks import doubts, lookalikes, remarks, summary
from scopefl.data.saved_split import SavedSplit, applied, read_split
from scopefl.data.sources.download import fetch
from scopefl.data.sources.local import read_local
from scopefl.data.sources.named import KNOWN, check_is, read_digits
from scopefl.data.sources.python.objects import read_objects
from scopefl.data.splitting import Sizes, split
from scopefl.errors import InputError
from scopefl.methods.references import resolve
from scopefl.models.hardware import isolated
from scopefl.simulation.observer import Notify
from scopefl.simulation.world.dealing import count_clients, dealt, load_partition, on_owners
from scopefl.simulation.world.models import Modeller
from scopefl.system.seeding import derive, stream
from scopefl.system.wording import in_order


class Workload(NamedTuple):
    """``shares`` are each client's rows of the training set, and ``names`` its name in the data.

    ``split`` says the same by the rows of the source. A member of a deployment has none.
    """

    data: Data
    shares: list[NDArray[np.int64]]
    names: tuple[str, ...] | None
    model: nn.Module
    split: SavedSplit | None = None


def load_workload(config: Config, notify: Notify) -> Workload:
    """Read, split and deal the data, and build a model that fits it."""

    def tell(message: str) -> None:
        notify(textwrap.fill(message, 80, subsequent_indent="  ", break_on_hyphens=False))

    try:
        return _load(config, tell)
    except MemoryError:
        raise InputError(
            f"{config.dataset.path or 'the dataset'} does not fit into this machine's memory; "
            "use a part of it, or for images a smaller dataset.image_size"
        ) from None


def _load(config: Config, notify: Notify) -> Workload:
    dataset, seed, path = config.dataset, config.seed, config.partition.path
    saved, deal = read_split(path) if path else None, load_partition(config, notify)
    modeller, corpus, held_out = Modeller(config), _read(config, notify), None
    if path and saved:
        corpus, held_out = applied(saved, corpus, path)
    classes = [] if config.task == "regression" else _classes(corpus)
    corpus = modeller.numeric(corpus, len(classes) or 1)
    kind = modeller.kind(corpus, len(classes) or 1)
    classes = modeller.classes(classes, corpus, kind)
    owners = in_order(saved.clients if saved else pd.unique(corpus.train.owners).tolist())
    clients = count_clients(config, corpus.source, owners, by_lot=deal is not None)
    notify(summary(corpus, kind, classes, clients))
    for remark in (
        *remarks(corpus, kind, classes, held_out or ()),
        *on_owners(config, owners, deal),
    ):
        notify(remark)

    sizes = Sizes(dataset.train_size, dataset.validation_size, dataset.test_size)
    # Where a run dealt by lot and saved that, the same draws give its examples the same order.
    by_lot = deal or (saved and saved.examples and not saved.named)
    data, rows, tested = split(
        corpus,
        kind,
        classes,
        sizes,
        seed,
        clients=clients if by_lot else None,
        notify=notify,
        saved=held_out,
    )
    alike = *lookalikes("classes", classes), *lookalikes("clients", [] if deal else owners)
    for doubt in (*doubts(data, classes), *alike):
        notify(f"Warning: {doubt}")
    trained, numbers = rows.pop("train"), corpus.train.numbers
    if deal:
        shares = dealt(deal, data.train.labels, clients, stream(seed, "partition"), notify)
    else:
        shares = by_number(numbered(corpus.train.owners[trained], owners), clients)
        if not all(map(len, shares)):
            raise InputError(
                f"the settings of the dataset's sizes leave a client of {path} without examples; "
                "use those of the run that saved it"
            )
    named = saved.named if saved else deal is None
    record = SavedSplit(
        {
            owners[client] if named else str(client): np.sort(numbers[trained[share]])
            for client, share in enumerate(shares)
        },
        named,
        {name: np.sort(numbers[own]) for name, own in rows.items()},
        len(numbers),
        tested,
    )
    labels = tuple(corpus.form.spellings.get(each, each) for each in classes)
    data = replace(data, form=replace(corpus.form, labels=labels, spellings={}))
    data = modeller.prepared(data, notify)
    model = modeller.build(data, notify)
    return Workload(data, shares, tuple(owners) if named else None, model, record)


def _classes(corpus: Corpus) -> list[Any]:
    classes = classes_of([part.labels for part in corpus.parts.values()], corpus.source)
    if "test" in corpus.parts:
        check_tested(corpus.train.labels, corpus.parts["test"].labels, corpus.source)
    return classes


def _read(config: Config, notify: Notify) -> Corpus:
    dataset = config.dataset
    reading = Reading(
        **dataset.model_dump(include={"label", "client", "image_size", "split", "encoding"}),
        text=dataset.text,
        regression=config.task == "regression",
        ignore=tuple(dataset.ignore or ()),
        decimal=dataset.decimal and {"point": ".", "comma": ","}[dataset.decimal],
        by_owner=config.partition.name == "natural",
        own_validation=dataset.validation_size is None,
    )
    if dataset.function is not None:
        source = resolve(dataset.function, "dataset.function", {})
        # Seeded, so that a dataset with random transforms reads the same when a run is resumed.
        with isolated(torch.device("cpu")):
            torch.default_generator.manual_seed(derive(config.seed, "dataset"))
            corpus = read_objects(source, reading)
        return corpus.noting(*["dataset.path has no effect beside a function"] * bool(dataset.path))
    if reading.regression and dataset.name in (*KNOWN, "digits"):
        raise InputError(
            f"dataset={dataset.name} has classes; for task=regression give your own data with "
            "dataset=custom"
        )
    if dataset.name in KNOWN:
        corpus = read_local(dataset.path or fetch(dataset.name, notify), reading, dataset.name)
        check_is(corpus, dataset.name)
        return corpus
    if dataset.name == "digits":
        if dataset.path:
            raise InputError(
                "dataset=digits is built in and reads no dataset.path; say what the path holds "
                f"with dataset={', '.join(KNOWN)} or custom"
            )
        return read_digits(reading)
    if dataset.path is None:
        raise InputError(f"dataset={dataset.name} needs dataset.path or dataset.function")
    return read_local(dataset.path, reading)
