"""Who the clients are: the data's owners, those of a saved split, or a partition's lots."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.config import Config
from scopefl.config.loading import load_method
from scopefl.data.partition import Rows, checked_shares
from scopefl.data.sources.places import sounds_held_out
from scopefl.errors import InputError
from scopefl.methods.traits import Method
from scopefl.models.blame import blaming
from scopefl.simulation.observer import Notify
from scopefl.system.wording import counted, some

_USUAL_ALPHA = 1.0


def load_partition(config: Config, notify: Notify) -> Method | None:
    """Return the function that deals the examples, or None if they have their owners."""
    partition = config.partition
    if partition.path and partition.name != "dirichlet":
        raise InputError(
            f"partition.path and partition={partition.name} both say who holds what; give one"
        )
    is_natural = partition.name == "natural" and partition.function is None
    method = None if partition.path or is_natural else load_method("partition", config, notify)
    heeds_alpha = method and "alpha" in method.parameters and not method.options.get("shares")
    if method and heeds_alpha and partition.alpha is not None:
        return replace(method, options=method.options | {"alpha": partition.alpha})
    unheeded = [*(partition.model_extra or ())] if method is None else []
    for option in unheeded + ["alpha"] * (partition.alpha not in (None, _USUAL_ALPHA)):
        notify(f"partition.{option} has no effect on this partition")
    return method


def count_clients(config: Config, source: str, owners: Sequence[str], by_lot: bool) -> int:
    if by_lot:
        if not config.clients:
            raise InputError("clients=null needs partition=natural; give a number")
        return config.clients
    if not any(owners):
        raise InputError(
            f"partition=natural needs to know who holds each example, and {source} does not say. "
            "Give a folder for each site, dataset.client=COLUMN, LEAF's files or a list of datasets"
        )
    return len(owners)


def on_owners(config: Config, owners: Sequence[str], deal: Method | None) -> Iterator[str]:
    if deal is None and config.clients not in (0, len(owners)):
        counter = "partition.path lists" if config.partition.path else "partition=natural counts"
        yield f"clients={config.clients} has no effect, as {counter} the owners"
    if deal and len(owners) > 1:
        yield (
            f"The data's {len(owners):,} owners are pooled ({some(owners, 2)}); "
            "partition=natural makes them the clients"
        )
    if doubted := [owner for owner in owners if sounds_held_out(owner)]:
        yield (
            f"Warning: {some(doubted)} is trained on. If it is the test set, call it test, or "
            "mark its rows in a column for dataset.split"
        )


def dealt(
    deal: Method, labels: NDArray[Any], clients: int, rng: np.random.Generator, notify: Notify
) -> list[Rows]:
    """Return each client's rows. No example has two owners, and no client is empty."""
    if clients > len(labels):
        raise InputError(
            f"clients={clients} is more than the {len(labels)} training examples; "
            "lower clients, or use more examples"
        )
    with blaming(f"partition={deal.name} fails"):
        given = deal(labels.copy(), clients, rng)
    shares = checked_shares(given, len(labels), clients, f"partition={deal.name}")
    if rest := len(labels) - sum(map(len, shares)):
        notify(f"Left out {counted(rest, 'example')} that partition={deal.name} gives to nobody")
    return shares
