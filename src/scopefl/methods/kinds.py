"""The kinds of method, where the built-in ones are, and the set of methods that a run has.

A built-in method called NAME is the function NAME in the file NAME.py of its kind's package.
``configs/KEY/NAME.yaml`` makes it a choice, and holds the defaults of its options.
"""

import ast
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.resources import files
from typing import Any

from scopefl.methods.traits import Method, Traits


@dataclass(frozen=True)
class Kind:
    """One kind of method, such as the selectors.

    Attributes:
        package: the folder under ``methods/`` that holds the built-in ones.
        arguments: what its function is called with, before its options.
        traits: the fields of ``Traits`` that mean something for it, besides those that all have.
        has_context: a parameter named ``context`` receives a context, and is not an option.
        allows_several: a run may have a list of them.
        of_world: it is part of the conditions under which methods are compared, like the data.
    """

    package: str
    arguments: tuple[str, ...]
    traits: tuple[str, ...] = ()
    has_context: bool = True
    allows_several: bool = False
    of_world: bool = False

    def names(self) -> list[str]:
        """Return the names of the built-in methods, without importing them."""
        found = pkgutil.iter_modules(import_module(f"scopefl.methods.{self.package}").__path__)
        return [file.name for file in found if file.name != "interface" and file.name[0] != "_"]

    def built_in(self, name: str) -> Callable[..., Any]:
        """Import a built-in method, and return its function."""
        module = import_module(f"scopefl.methods.{self.package}.{name}")
        function: Callable[..., Any] = getattr(module, name)
        return function

    def declared_traits(self, name: str) -> Traits:
        """Read which traits a built-in method has from its source, as importing it may need torch.

        Each of them is True, whatever its real value.
        """
        source = files(f"scopefl.methods.{self.package}").joinpath(f"{name}.py").read_bytes()
        declared: dict[str, Any] = {
            str(keyword.arg): True
            for node in ast.parse(source).body
            if isinstance(node, ast.FunctionDef) and node.name == name
            for decorator in node.decorator_list
            if isinstance(decorator, ast.Call)
            for keyword in decorator.keywords
        }
        return Traits(**declared)


KINDS = {
    "mechanism": Kind("selectors", ("market",), ("contract",)),
    "bidding": Kind("bidding", ("bids",), ("idle",), allows_several=True),
    "contribution": Kind("measures", ("group",), ("history", "review", "idle"), has_context=False),
    "aggregation": Kind("aggregators", ("updates", "weights"), ("linear", "is_fedavg")),
    "algorithm": Kind("algorithms", ("local",), ("server", "fast"), has_context=False),
    "compression": Kind("compressors", ("update",), ("idle",)),
    "server_optimizer": Kind("optimizers", ("update",), ("idle",)),
    "scenario": Kind(
        "behaviours",
        ("turn",),
        ("history", "lies", "ask", "goal"),
        has_context=False,
        allows_several=True,
        of_world=True,
    ),
    "payment": Kind("payments", ("settlement",), ("idle",), has_context=False),
    "costs": Kind("costs", ("clients",), ("idle",), has_context=False, of_world=True),
    "strategy": Kind("strategies", ("client",), ("idle",), has_context=False, of_world=True),
    "partition": Kind("partitions", ("labels", "clients", "rng"), has_context=False, of_world=True),
}
"""By the key that chooses one. The key's section has its ``name``, ``function`` and options."""

FUNCTION_KEYS = ("model", "training.loss", "metrics", "also_measure")
"""The keys that hold a user's functions directly, without a section of options."""


@dataclass(frozen=True)
class Methods:
    """The methods of one run, each with its options. ``loss`` is None for the task's own."""

    selector: Method
    bidding: Method
    measure: Method
    further_measures: tuple[Method, ...]
    aggregator: Method
    algorithm: Method
    compressor: Method
    server_optimizer: Method
    payment: Method
    costs: Method
    strategy: Method
    behaviours: tuple[Method, ...]
    loss: Method | None
    metrics: tuple[Method, ...]

    def by_key(self) -> Iterator[tuple[str, Method]]:
        """Yield the key that chose each method, and the method."""
        yield "mechanism", self.selector
        yield "bidding", self.bidding
        yield "contribution", self.measure
        yield "aggregation", self.aggregator
        yield "algorithm", self.algorithm
        yield "compression", self.compressor
        yield "server_optimizer", self.server_optimizer
        yield "payment", self.payment
        yield "costs", self.costs
        yield "strategy", self.strategy
        for behaviour in self.behaviours:
            yield "scenario", behaviour
        for measure in self.further_measures:
            yield "also_measure", measure
        for metric in self.metrics:
            yield "metrics", metric
