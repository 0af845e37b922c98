"""Who the clients are: the data's owners, those of a saved split, or those of a partition."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.config import Config
from scopefl.config.loading import load_method
from scopefl.data.partition import Rows, checked_shares
from scopefl.errors import InputError
from scopefl.methods.traits import Method
from scopefl.system.blame import blaming
from scopefl.system.messages import note
from scopefl.system.wording import counted, some

_USUAL_ALPHA = 1.0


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
