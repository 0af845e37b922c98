"""Loading the methods that a config chooses, each with its options."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from scopefl.config import Config, rules
from scopefl.config.choices import shipped_section
from scopefl.config.schema import REGRESSION_METRICS
from scopefl.config.sections import Choice
from scopefl.config.settings import flatten, public_settings, suggestion
from scopefl.errors import InputError
from scopefl.matching import random_assignment
from scopefl.methods.kinds import KINDS, Methods
from scopefl.methods.options import bind
from scopefl.methods.references import as_list, label, loading_files_once, resolve
from scopefl.methods.traits import FOR_ALL_KINDS, HOOKS, Method, Traits

__all__ = ["Methods", "check_options", "load_method", "load_methods"]


def load_methods(config: Config) -> Methods:
    """Load all of a run's methods, and check that they go together."""
    rules.check_installed(config)
    _check_declared_traits(config)
    with loading_files_once():
        # Those that need no torch come first, so that a mistake in them is reported at once.
        methods = Methods(
            selector=load_method("mechanism", config),
            bidding=_chain_biddings(config.bidding.name, _load_checked("bidding", config)),
            measure=load_method("contribution", config),
            further_measures=_load_further_measures(config),
            payment=load_method("payment", config),
            costs=load_method("costs", config),
            strategy=load_method("strategy", config),
            aggregator=load_method("aggregation", config),
            algorithm=load_method("algorithm", config),
            compressor=load_method("compression", config),
            server_optimizer=load_method("server_optimizer", config),
            behaviours=_load_checked("scenario", config),
            loss=_load_loss(config),
            metrics=_load_metrics(config),
        )
    rules.check_methods(config, methods)
    return methods


def _check_declared_traits(config: Config) -> None:
    """Refuse built-in methods that clash, without the seconds that importing them would take."""
    stand_ins: dict[str, list[Method]] = {}
    for key in KINDS.keys() - {"partition"}:
        choice: Choice = getattr(config, key)
        names = as_list(choice.function or choice.name)
        if not all(isinstance(name, str) and name in KINDS[key].names() for name in names):
            return  # The traits of a user's function are known only once it is loaded.
        stand_ins[key] = []
        for name in names:
            traits = replace(KINDS[key].declared_traits(name), check=None)
            shown = choice.name if len(names) == 1 else name
            stand_ins[key].append(Method(shown, traits(lambda: None), choice.model_extra or {}))
    methods = Methods(
        selector=stand_ins["mechanism"][0],
        bidding=stand_ins["bidding"][0],
        measure=stand_ins["contribution"][0],
        further_measures=(),
        aggregator=stand_ins["aggregation"][0],
        algorithm=stand_ins["algorithm"][0],
        compressor=stand_ins["compression"][0],
        server_optimizer=stand_ins["server_optimizer"][0],
        payment=stand_ins["payment"][0],
        costs=stand_ins["costs"][0],
        strategy=stand_ins["strategy"][0],
        behaviours=tuple(stand_ins["scenario"]),
        loss=None,
        metrics=(),
    )
    for key, method in methods.by_key():
        rules.check_method(config, key, method)
    rules.check_methods(config, methods)


def load_method(key: str, config: Config) -> Method:
    """Load and check the method of a kind that a run has exactly one of."""
    (method,) = _load_checked(key, config)
    return method


def check_options(config: Config) -> None:
    """Refuse an unknown or invalid option, and load no method but those that were given any."""
    for key in KINDS:
        choice: Choice = getattr(config, key)
        is_method = choice.function is not None or choice.name in KINDS[key].names()
        if is_method and any(config.is_set(f"{key}.{name}") for name in choice.model_extra or ()):
            _load(key, config)


def _load_checked(key: str, config: Config) -> tuple[Method, ...]:
    methods = _load(key, config)
    for method in methods:
        rules.check_method(config, key, method)
    return methods


def _load(key: str, config: Config) -> tuple[Method, ...]:
    choice: Choice = getattr(config, key)
    if isinstance(choice.function, list):
        named = [(label(plugin), plugin) for plugin in choice.function]
    elif choice.function is None and choice.name in KINDS[key].names():
        named = [(choice.name, choice.name)]
    else:
        named = [(choice.name, choice.function)]
    options = choice.model_extra or {}
    methods = tuple(_with_options(key, name, _find(key, plugin), options) for name, plugin in named)
    sharing = _bind_further_measures(config) if key == "contribution" else ()
    _refuse_unknown_options(key, config, (*methods, *sharing))
    return methods


def _load_further_measures(config: Config) -> tuple[Method, ...]:
    measures = _bind_further_measures(config)
    for measure in measures:
        rules.check_method(config, "also_measure", measure)
    return measures


def _bind_further_measures(config: Config) -> tuple[Method, ...]:
    """Load the measures of ``also_measure``. Each takes the ``contribution`` options it names."""
    kind, measures = KINDS["contribution"], []
    options = config.contribution.model_extra or {}
    given = {name: options[name] for name in options if config.is_set(f"contribution.{name}")}
    for plugin in config.also_measure or ():
        found = resolve(plugin, "also_measure", {name: name for name in kind.names()})
        function, defaults = found, {}
        if isinstance(found, str):
            function, defaults = kind.built_in(found), shipped_section("contribution", found)
        measures.append(_with_options("contribution", label(plugin), function, defaults | given))
    return tuple(measures)


def _refuse_unknown_options(key: str, config: Config, methods: Sequence[Method]) -> None:
    """Refuse an option that the user set and no method takes.

    One that only a preset brought is passed over, as the user has then replaced its method.
    """
    choice: Choice = getattr(config, key)
    taken: set[str] = set()
    for method in methods:
        taken.update(method.parameters - {"context"}, *method.hook_options.values())
    for option in sorted((choice.model_extra or {}).keys() - taken):
        unknown = f"{key}.{option}"
        if config.is_set(unknown):
            known = {*flatten(public_settings(config)), *(f"{key}.{name}" for name in taken)}
            raise InputError(
                f"unknown key {unknown!r}.{suggestion(unknown, known - {unknown})} {choice.name} "
                f"takes no option of that name; it has {', '.join(sorted(taken)) or 'none'}"
            )


def _find(key: str, plugin: Any) -> Callable[..., Any]:
    """Return the function that a built-in name, a reference or an object stands for."""
    found = resolve(plugin, f"{key}.function", {name: name for name in KINDS[key].names()})
    if found is random_assignment:  # With its fixed seed, it would repeat itself in every round.
        found = "random"
    return _callable(key, KINDS[key].built_in(found) if isinstance(found, str) else found)


def _callable(key: str, found: Any) -> Callable[..., Any]:
    if not callable(found):
        raise InputError(f"{key} takes a name or a function, not {found!r:.60}")
    function: Callable[..., Any] = found
    return function


def _with_options(
    key: str, name: str, function: Callable[..., Any], options: dict[str, Any]
) -> Method:
    """Give a function, and the functions among its traits, the options that they name."""
    kind = KINDS[key]
    method = bind(key, name, function, kind.arguments, options, kind.has_context)
    allowed = (*kind.traits, *FOR_ALL_KINDS)
    for trait, value in vars(method.traits).items():
        if value != getattr(Traits(), trait) and trait not in allowed:
            raise InputError(
                f"{key}={name} has the trait {trait}, which means nothing for this kind of "
                f"method; it can have {', '.join(allowed)}"
            )
    # The keywords that a partial has fixed are options too.
    options = getattr(function, "keywords", {}) | options
    hook_options = {}
    for trait, argument in HOOKS.items():
        hook = getattr(method.traits, trait)
        if hook:
            hook_options[trait] = bind(key, f"{name}'s {trait}", hook, (argument,), options).options
    return replace(method, hook_options=hook_options)


def _chain_biddings(name: str, biddings: Sequence[Method]) -> Method:
    """Return one bidding that applies several in turn, such as a preset's and then the user's."""
    if len(biddings) == 1:
        return biddings[0]
    traits = Traits(pools=tuple(kind for bidding in biddings for kind in bidding.traits.pools))
    return Method(name, traits(partial(_bid_in_turn, biddings)), {}, frozenset({"context"}))


def _bid_in_turn(biddings: Sequence[Method], bids: Any, context: Any) -> Any:
    for bidding in biddings:
        bids = bidding(bids, context=context)
    return bids


def _load_loss(config: Config) -> Method | None:
    given = config.training.loss
    if given is None:
        return None
    usual = "mse" if config.task == "regression" else "cross_entropy"
    found = resolve(given, "training.loss", {usual: None})
    return None if found is None else _bind_to_outputs("training.loss", given, found)


def _load_metrics(config: Config) -> tuple[Method, ...]:
    chosen = [metric for metric in config.metrics or () if metric not in REGRESSION_METRICS]
    if not chosen:
        return ()
    from scopefl.methods.metrics import METRICS

    metrics = tuple(_bind_to_outputs("metrics", m, resolve(m, "metrics", METRICS)) for m in chosen)
    for metric in metrics:
        rules.check_method(config, "metrics", metric)
    return metrics


def _bind_to_outputs(key: str, plugin: Any, found: Any) -> Method:
    from scopefl.methods.metrics import check_argument_order

    function = _callable(key, found)
    check_argument_order(f"{key}={label(plugin)}", function)
    return bind(key, label(plugin), function, ("outputs", "labels"), {}, key == "metrics")
