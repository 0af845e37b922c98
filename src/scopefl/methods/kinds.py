"""The registry of the kinds of method. Composing, loading and fingerprinting all go by it.

A built-in method called NAME is the function NAME in the file NAME.py of its kind's package, and
is chosen by ``configs/KEY/NAME.yaml``.
"""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Kind:
    """One kind of method, such as the selectors.

    Attributes:
        noun: what the code and the docs call one.
        arguments: what its function is called with, before its options.
        traits: the fields of ``Traits`` that mean something for it, besides those that all have.
        aliases: further names of built-in methods.
        context: a parameter of that name gets more than the arguments.
        mixes: a run may have a list of them.
        of_world: it belongs to the setting in which methods are compared, and not to a method.
    """

    noun: str
    package: str
    arguments: tuple[str, ...]
    traits: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    context: bool = True
    mixes: bool = False
    of_world: bool = False

    def names(self) -> list[str]:
        """Return those of the built-in methods."""
        files = pkgutil.iter_modules(import_module(f"scopefl.{self.package}").__path__)
        own = (file.name for file in files if file.name != "interface" and file.name[0] != "_")
        return [*own, *self.aliases]

    def built_in(self, name: str) -> Callable[..., Any]:
        name = self.aliases.get(name, name)
        function: Callable[..., Any] = getattr(
            import_module(f"scopefl.{self.package}.{name}"), name
        )
        return function


KINDS = {
    "mechanism": Kind("selector", "methods.selectors", ("market",), ("contract",)),
    "bidding": Kind("bidding", "methods.bidding", ("bids",), ("idle",)),
    "contribution": Kind(
        "measure",
        "methods.measures",
        ("group",),
        ("history", "review", "idle"),
        context=False,
    ),
    "aggregation": Kind(
        "aggregator",
        "methods.aggregators",
        ("updates", "weights"),
        ("linear", "is_fedavg"),
        aliases={"size": "fedavg"},
    ),
    "algorithm": Kind(
        "algorithm", "methods.algorithms", ("local",), ("server", "fast"), context=False
    ),
    "compression": Kind("compressor", "methods.compressors", ("update",), ("idle",)),
    "server_optimizer": Kind("server optimiser", "methods.optimizers", ("update",), ("idle",)),
    "scenario": Kind(
        "behaviour",
        "methods.behaviours",
        ("turn",),
        ("history", "lies", "ask", "goal"),
        context=False,
        mixes=True,
        of_world=True,
    ),
    "partition": Kind(
        "partition",
        "methods.partitions",
        ("labels", "clients", "rng"),
        context=False,
        of_world=True,
    ),
}
"""By the key that chooses one. The key's section has its ``name``, ``function`` and options."""

FUNCTION_KEYS = ("model", "training.loss", "metrics")
"""The keys that hold a researcher's functions themselves, without a section of options."""
