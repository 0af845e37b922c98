"""Loading the methods that a config chooses, each with its options."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from scopefl.config import Config
from scopefl.config.conflicts import check_classes, check_together
from scopefl.config.methods import Choice
from scopefl.config.releases import LENT_OPTIONS, SHARED_OPTIONS
from scopefl.errors import InputError
from scopefl.matching import random_assignment
from scopefl.methods.kinds import KINDS
from scopefl.methods.options import bind
from scopefl.methods.references import label, resolve
from scopefl.methods.traits import FOR_ALL_KINDS, HOOKS, Method, Traits
from scopefl.runfolder.records import OF_REGRESSION
from scopefl.simulation.observer import Notify


@dataclass(frozen=True)
class Methods:
    """A run's methods, each with its options. ``loss`` is None for the task's own."""

    selector: Method
    bidding: Method
    measure: Method
    aggregator: Method
    algorithm: Method
    compressor: Method
    server_optimizer: Method
    behaviours: tuple[Method, ...]
    loss: Method | None
    metrics: tuple[Method, ...]

    def by_key(self) -> Iterator[tuple[str, Method]]:
        """Yield each method, after the key that chose it."""
        yield from {
            "mechanism": self.selector,
            "bidding": self.bidding,
            "contribution": self.measure,
            "aggregation": self.aggregator,
            "algorithm": self.algorithm,
            "compression": self.compressor,
            "server_optimizer": self.server_optimizer,
        }.items()
        yield from (("scenario", behaviour) for behaviour in self.behaviours)
        yield from (("metrics", metric) for metric in self.metrics)


def load_methods(config: Config, notify: Notify = lambda _: None) -> Methods:
    """Find and check the methods. Those that need no torch come first, so that they fail fast."""
    selector = load_method("mechanism", config, notify)
    if config.mechanism.on_chain and not selector.traits.contract:
        raise InputError(
            f"no contract runs the mechanism {selector.name}; for your own function use "
            "mechanism=custom, or mechanism.on_chain=false"
        )
    methods = Methods(
        selector,
        load_method("bidding", config, notify),
        load_method("contribution", config, notify),
        load_method("aggregation", config, notify),
        load_method("algorithm", config, notify),
        load_method("compression", config, notify),
        load_method("server_optimizer", config, notify),
        _load("scenario", config, notify),
        _load_loss(config),
        _load_metrics(config),
    )
    check_together(config, methods)
    return methods


def load_method(key: str, config: Config, notify: Notify = lambda _: None) -> Method:
    """Return the method of a kind that a run has one of."""
    (method,) = _load(key, config, notify)
    return method


def _load(key: str, config: Config, notify: Notify) -> tuple[Method, ...]:
    choice: Choice = getattr(config, key)
    options, given = _options(key, config), choice.function
    if isinstance(given, list):
        named = [(label(plugin), plugin) for plugin in given]
    else:
        is_built_in = given is None and choice.name in KINDS[key].names()
        named = [(choice.name, choice.name if is_built_in else given)]
    methods = tuple(_with_options(key, name, _find(key, plugin), options) for name, plugin in named)
    for method in methods:
        check_classes(key, method, config)
        if method.traits.check:
            method.call_hook("check", config)
    taken = {o for m in methods for each in (m.options, *m.hook_options.values()) for o in each}
    if key == "mechanism":
        taken |= _lent(config).keys()
    for option in sorted(options.keys() - taken):
        problem = f"{choice.name} takes no option {key}.{option}"
        if option not in SHARED_OPTIONS.get(key, ()):
            raise InputError(f"{problem}; remove it, or add a parameter of that name")
        notify(f"{problem}, so it has no effect")
    return methods


def _options(key: str, config: Config) -> dict[str, Any]:
    own: dict[str, Any] = getattr(config, key).model_extra or {}
    lent = _lent(config) if key == "bidding" else {}
    for option in own.keys() & lent.keys():
        if own[option] != lent[option]:
            raise InputError(
                f"mechanism.{option} and bidding.{option} are one option, and they differ; "
                f"set only mechanism.{option}, or leave out bidding="
            )
    return own | lent


def _lent(config: Config) -> dict[str, Any]:
    """Return the bidding's options that are set under ``mechanism``, as a release had them."""
    options = config.mechanism.model_extra or {}
    return {o: value for o, value in options.items() if LENT_OPTIONS.get(o) == config.bidding.name}


def _find(key: str, plugin: Any) -> Callable[..., Any]:
    found = resolve(plugin, f"{key}.function", {name: name for name in KINDS[key].names()})
    # The library's lottery has a fixed seed, and would seat the same clients in every round.
    found = "random" if found is random_assignment else found
    return _callable(key, KINDS[key].built_in(found) if isinstance(found, str) else found)


def _callable(key: str, found: Any) -> Callable[..., Any]:
    if not callable(found):
        raise InputError(f"{key} takes a name or a function, not {found!r:.60}")
    function: Callable[..., Any] = found
    return function


def _with_options(
    key: str, name: str, function: Callable[..., Any], options: dict[str, Any]
) -> Method:
    kind = KINDS[key]
    method = bind(key, name, function, kind.arguments, options, kind.context)
    for trait, value in vars(method.traits).items():
        if value != getattr(Traits(), trait) and trait not in (*FOR_ALL_KINDS, *kind.traits):
            raise InputError(
                f"{key}={name} has the trait {trait}, which means nothing for this kind of "
                f"method; it can have {', '.join((*kind.traits, *FOR_ALL_KINDS))}"
            )
    # What a partial has fixed is an option too, and so reaches the functions among the traits.
    options = getattr(function, "keywords", {}) | options
    hooks = {
        trait: bind(key, f"{name}'s {trait}", hook, (argument,), options).options
        for trait, argument in HOOKS.items()
        if (hook := getattr(method.traits, trait))
    }
    return replace(method, hook_options=hooks)


def _load_loss(config: Config) -> Method | None:
    given, own = config.training.loss, "mse" if config.task == "regression" else "cross_entropy"
    found = resolve(own if given is None else given, "training.loss", {own: None})
    return found if found is None else _of_outputs("training.loss", given, found)


def _load_metrics(config: Config) -> tuple[Method, ...]:
    chosen = [m for m in config.metrics or () if m not in OF_REGRESSION]
    if config.task != "regression" and len(chosen) < len(config.metrics or ()):
        raise InputError(f"the metrics {' and '.join(OF_REGRESSION[:2])} are for task=regression")
    if not chosen:
        return ()
    from scopefl.models.metrics import METRICS

    return tuple(_of_outputs("metrics", m, resolve(m, "metrics", METRICS)) for m in chosen)


def _of_outputs(key: str, plugin: Any, found: Any) -> Method:
    return bind(
        key, label(plugin), _callable(key, found), ("outputs", "labels"), {}, key == "metrics"
    )
