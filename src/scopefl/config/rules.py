"""Which settings go together. Each rule raises ``InputError`` before any work is done.

``check_settings`` needs only the settings, and so runs before PyTorch is imported. The rules that
depend on a method's traits run when the methods have been loaded.

A rule about what the user asked for goes by ``config.is_set``. A stored run that began before the
rule existed can then still be resumed.
"""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path

from scopefl.config.fields import only_one
from scopefl.config.schema import REGRESSION_METRICS, Schema
from scopefl.config.settings import flatten, is_among, with_defaults
from scopefl.errors import InputError, not_private
from scopefl.methods.kinds import KINDS, Methods
from scopefl.methods.references import as_list, describe, is_own, label, pretrained
from scopefl.methods.traits import Method
from scopefl.system.processes import memory_limit

# Squares and products of numbers between these bounds still fit in a float.
_SMALLEST, _LARGEST = 1e-30, 1e15
_ANY_SIZE = ("seed", "method_seed", "privacy.seed", "chain.chain_id", "chain.gas_price")

_MAX_PAIRS, _BYTES_PER_PAIR = 10**9, 100
_MAX_WORKERS_PER_CORE = 32
# The old and the new model of each server, and the copies that a checkpoint makes.
_COPIES_PER_SERVER = 6
_COPIES_OF_PERSONAL = 5

_NODE_KEYS = "url chain_id max_cost fees gas_price confirmations timeout retries window"
_ONLY_FOR_CHOICES = {
    **{f"chain.{key}": ("rpc",) for key in _NODE_KEYS.split()},
    "chain.key_env": ("rpc", "trustchain"),
    "executor.address": ("dask",),
    "executor.timeout": ("dask",),
    "finetune.rank": ("lora",),
    "finetune.alpha": ("lora",),
    "finetune.targets": ("lora",),
    "topology.neighbours": ("flat",),
}
"""The keys that mean something only under some choices of their group."""

_READS_LOSSES, _READS_LABELS = "reads the clients' losses", "reads the clients' labels"
_USES_OF_EXAMPLES = {
    "mechanism": {
        "oort": _READS_LOSSES,
        "tifl": _READS_LOSSES,
        "power_of_choice": _READS_LOSSES,
        "greedyfed": _READS_LOSSES,
        "balanced": _READS_LABELS,
        "fed_cbs": _READS_LABELS,
    },
    "bidding": {"timed": _READS_LOSSES},
}
"""The built-in methods that a private run refuses. Any other is stopped when it first looks."""

_Obstacles = Mapping[str, tuple[object, str]]
"""For each setting that may stand in the way: whether the run has it, and why it would."""


def check_settings(config: Schema) -> None:
    """Apply all the rules that need nothing but the settings."""
    _check_magnitudes(config)
    _check_unused_keys(config)
    _check_lists(config)
    _check_further_measures(config)
    _check_market(config)
    _check_network(config)
    _check_lateness(config)
    _check_chain(config)
    _check_training(config)
    _check_finetune(config)
    _check_personal(config)
    _check_privacy(config)


def _check_magnitudes(config: Schema) -> None:
    settings = flatten(config.model_dump(warnings=False))
    own_groups = [group for group in KINDS if is_own(getattr(config, group).function)]
    for key in sorted(config.given - {*_ANY_SIZE}):
        if is_among(key, own_groups):  # Only its author knows what suits a function's option.
            continue
        value = settings.get(key)
        for number in value if isinstance(value, list) else [value]:
            if not isinstance(number, int | float):
                continue
            if abs(number) > _LARGEST:
                raise InputError(
                    f"{key}={number!s:.30} is too large: computing with it gives more than a "
                    f"number can hold. The limit is {_LARGEST:g}"
                )
            if 0 < abs(number) < _SMALLEST:
                raise InputError(
                    f"{key}={number} is too small: dividing by it gives more than a number can "
                    f"hold. The limit is {_SMALLEST:g}"
                )
    most_workers = _MAX_WORKERS_PER_CORE * (os.cpu_count() or 1)
    if not config.executor.address and (config.executor.workers or 1) > most_workers:
        raise InputError(
            f"executor.workers={config.executor.workers} is far more than this machine has cores; "
            f"give at most {most_workers}"
        )


def _check_unused_keys(config: Schema) -> None:
    for key, choices in _ONLY_FOR_CHOICES.items():
        group = key.partition(".")[0]
        chosen = getattr(config, group).name
        if chosen not in choices and config.is_set(key) and not _is_default(config, key):
            needed = " or ".join(f"{group}={choice}" for choice in choices)
            raise InputError(f"{key} is for {needed}, and this run has {group}={chosen}")
    if config.devices.name == "equal" and config.devices.sigma and config.is_set("devices.sigma"):
        raise InputError("devices.sigma is for devices=lognormal, and this run has devices=equal")
    for key in ("strategy.fraction", "strategy.practice"):
        is_truthful = (config.strategy.function or config.strategy.name) == "truthful"
        if is_truthful and config.is_set(key) and not _is_default(config, key):
            raise InputError(f"{key} needs a strategy, such as strategy=learner")
    scenario = config.scenario
    if scenario.name == "honest" and scenario.function is None and scenario.fraction:
        raise InputError("scenario.fraction needs a scenario, such as scenario=label_flip")


def _is_default(config: Schema, key: str) -> bool:
    return bool(attrgetter(key)(config) == flatten(with_defaults({}))[key])


def _check_lists(config: Schema) -> None:
    single = [f"{group}.function" for group, kind in KINDS.items() if not kind.allows_several]
    for key in (*single, "model", "training.loss"):
        value = attrgetter(key)(config)
        if isinstance(value, list):
            raise InputError(only_one(key, describe(value)))

    _check_length("capacity", config.capacity, config.servers, "servers")
    for key, count, side in (
        ("economy.client_weights", config.clients, "clients"),
        ("economy.server_weights", config.servers, "servers"),
        ("mechanism.server_weights", config.servers, "servers"),
    ):
        for name, weight in attrgetter(key)(config) or ():
            _check_length(f"{key}.{name}", weight, count, side)


def _check_length(key: str, value: object, count: int, side: str) -> None:
    if isinstance(value, list) and count and len(value) != count:
        raise InputError(
            f"{key} lists {len(value)} values for {count} {side}; give one number, or one for each"
        )


def _check_further_measures(config: Schema) -> None:
    taken = {"se"}  # The column contribution_se holds standard errors.
    for name in map(label, config.also_measure or ()):
        if name.lower() in taken or not name.isidentifier():
            raise InputError(
                f"also_measure has {name!r}, which cannot name a new column of clients.csv; give "
                "each measure once, and your own functions plain names that differ"
            )
        taken.add(name.lower())


def _check_market(config: Schema) -> None:
    if config.servers_per_client > config.servers:
        raise InputError(f"reach={config.reach} is more than servers={config.servers}; lower it")
    check_pairs(config, config.servers_per_client, "; lower either, or set a small reach=")
    if not any(config.capacities):
        raise InputError("every capacity is 0; give at least one server a seat")
    if config.economy.min_quote > config.economy.max_quote:
        raise InputError("economy.min_quote is above economy.max_quote")


def check_pairs(config: Schema, width: int, advice: str) -> None:
    """Refuse a market that cannot fit in memory with ``width`` servers for each client."""
    limit = int(min(_MAX_PAIRS, memory_limit() / _BYTES_PER_PAIR))
    size = f"pairs of about {_BYTES_PER_PAIR} bytes each, and this machine holds {limit:,}"
    if config.topology.name == "flat" and config.servers**2 > limit:
        raise InputError(
            f"under topology=flat, servers={config.servers} make {config.servers**2:,} {size}; "
            "lower servers"
        )
    pairs = config.clients * width
    if pairs > limit:
        raise InputError(
            f"clients={config.clients} and servers={config.servers} make {pairs:,} {size}{advice}"
        )


def _check_network(config: Schema) -> None:
    if config.topology.name == "flat" and not config.topology.neighbours:
        raise InputError("topology=flat needs topology.neighbours")
    if config.latency.min_ms > config.latency.max_ms:
        raise InputError("latency.min_ms is above latency.max_ms")
    if config.latency.path and config.positions.are_given:
        raise InputError(
            "positions does not go with latency.path, as each says how near a client is to a "
            "server; leave one out"
        )
    for key in ("positions.range", "positions.speed", "positions.spacing"):
        if config.is_set(key) and not config.positions.are_given and not _is_default(config, key):
            raise InputError(
                f"{key} needs positions: add positions=random, or give the files "
                "positions.clients and positions.servers"
            )
    if config.availability.path and config.edge_rounds > 1:
        raise InputError(
            f"availability.path does not go with edge_rounds={config.edge_rounds}: a client that "
            "disappears would have shaped its server's model in the earlier edge rounds"
        )
    for name in ("join", "leave"):
        change = getattr(config.availability, name)
        if bool(change.fraction) != bool(change.round):
            raise InputError(f"give both availability.{name}.fraction and its .round, or neither")


def _check_lateness(config: Schema) -> None:
    if not (config.quorum or config.keeps_late_updates):
        return
    seats = sum(config.capacities)
    if config.quorum and config.quorum > seats:
        raise InputError(f"quorum={config.quorum} is more than the {seats} seats; lower it")
    is_compressed = config.compression.name != "none" or config.compression.function
    obstacles = {
        f"edge_rounds={config.edge_rounds}": (
            config.edge_rounds > 1,
            "a server needs all its clients' updates to begin its next edge round",
        ),
        "topology=flat": (
            config.quorum and config.topology.name == "flat",
            "no global server counts the updates. Use a deadline",
        ),
        "privacy.clip and compression together": (
            config.privacy.clip and is_compressed,
            "the size of one client's update could decide whose updates count",
        ),
    }
    _refuse("quorum" if config.quorum else "late=keep", obstacles)
    if config.keeps_late_updates and config.on_chain:
        raise InputError(
            f"late=keep does not go with chain={config.chain.name}, which settles every seat in "
            "the round that gave it. Use chain=none or chain=trustchain, or late=drop"
        )


def _check_chain(config: Schema) -> None:
    chain = config.chain
    is_evm = chain.name in ("embedded", "rpc")
    is_sealed = chain.sealed and config.is_set("chain.sealed")
    if is_sealed and not is_evm:
        raise InputError(
            f"chain.sealed does not go with chain={chain.name}: only a contract takes sealed bids. "
            "Use chain=embedded or chain=rpc"
        )
    is_chosen = is_sealed or config.is_set("chain.name")
    wants_contract = config.mechanism.on_chain and config.is_set("mechanism.on_chain")
    if is_evm and config.beyond_contracts and (is_chosen or wants_contract):
        asked = "chain.sealed" if is_sealed else f"chain={chain.name}"
        raise InputError(
            f"{asked if is_chosen else 'mechanism.on_chain'} does not go with "
            f"{config.beyond_contracts}, which no contract enforces. Leave that out to run the "
            "market in Python, or record it with chain=trustchain"
        )
    if is_evm and not config.on_chain and is_chosen:
        asked = "chain.sealed" if is_sealed else f"chain={chain.name}"
        raise InputError(
            f"{asked} does not go with mechanism={config.mechanism.name}: no contract matches it "
            "(mechanism.on_chain is false), so there would be no ledger. Leave that out, record "
            "the run with chain=trustchain, or choose a mechanism such as ttc"
        )
    if config.is_open_ended and config.on_chain and chain.name == "rpc":
        raise InputError(
            f"with chain=rpc, {_open_end(config)} needs rounds= too, as the servers pay a deposit "
            "for every round in advance"
        )


def _open_end(config: Schema) -> str:
    return "stop.seconds" if config.stop.seconds else "stop.spent"


def _check_training(config: Schema) -> None:
    if config.server_training.epochs and config.topology.name == "flat":
        raise InputError("server_training runs at the global server, and topology=flat has none")
    if not (config.server_training.epochs or _is_default(config, "server_training.share")):
        raise InputError("server_training.share needs server_training.epochs, such as 1")
    if config.is_open_ended and config.training.schedule == "cosine":
        raise InputError(
            f"with training.schedule=cosine, {_open_end(config)} needs rounds= too, as the "
            "learning rate falls over that many rounds"
        )
    if config.task == "regression" and config.stop.accuracy is not None:
        raise InputError("task=regression has no accuracy to stop at; use stop.patience")
    if config.task != "regression" and any(m in REGRESSION_METRICS for m in config.metrics or ()):
        raise InputError("the metrics r2 and rmse are for task=regression")


def _check_finetune(config: Schema) -> None:
    finetune = config.finetune
    if finetune.name != "all" and not pretrained(config.model):
        raise InputError(
            f"finetune={finetune.name} needs model=timm:NAME or model=hf:NAME; in a model of your "
            "own, freeze layers with requires_grad_(False)"
        )
    if finetune.name == "lora" and not (finetune.rank and finetune.alpha):
        raise InputError("finetune=lora needs finetune.rank and finetune.alpha")
    if finetune.name == "head" and config.training.augmentations:
        raise InputError("finetune=head computes each image's features once, so it cannot augment")


def _check_personal(config: Schema) -> None:
    if config.personal and config.privacy.noise:
        raise InputError(
            "personal does not go with privacy.noise: the global model that a run tests and stores "
            "has the mean of the clients' personal tensors, which get no noise"
        )
    if config.dataset.client_test and config.privacy.covers_run:
        use = "records each client's result on its own examples"
        raise not_private("dataset.client_test", use)


def _check_privacy(config: Schema) -> None:
    if not config.privacy.clip:
        keys = ("privacy.noise", "privacy.delta", "privacy.scope", "privacy.seed")
        if not all(_is_default(config, key) for key in keys):
            raise InputError(
                "privacy needs privacy.clip, the greatest length of an update, which the noise "
                "is a multiple of"
            )
        return
    obstacles = {
        f"edge_rounds={config.edge_rounds}": (
            config.edge_rounds > 1,
            "one client's update would shape the others' before any noise is added",
        ),
        "topology=flat": (config.topology.name == "flat", "no global server adds the noise"),
    }
    _refuse("privacy.clip", obstacles)


def check_installed(config: Schema) -> None:
    """Refuse settings that need a package or a model's folder which this machine lacks."""
    library, name = pretrained(config.model) or ("", "")
    if name.startswith((".", "/", "~")) and not Path(name).is_dir():
        raise InputError(f"model={config.model} names no folder; give that of the model's files")
    measures = [
        config.contribution.function or config.contribution.name,
        *(config.also_measure or ()),
    ]
    for is_needed, setting, package, extra in (
        ("shapiq" in measures, "the measure shapiq", "shapiq", "valuation"),
        (library == "hf", f"model={config.model!s:.80}", "transformers", "pretrained"),
        (library == "timm", f"model={config.model!s:.80}", "timm", "pretrained"),
        (config.finetune.name == "lora", "finetune=lora", "peft", "pretrained"),
        (config.privacy.noise, "privacy.noise", "opacus", "privacy"),
        (config.executor.name == "dask", "executor=dask", "distributed", "dask"),
        (config.tracker, "tracker=tensorboard", "tensorboard", "tensorboard"),
    ):
        if is_needed and not find_spec(package):
            raise InputError(f"{setting} needs {package}; install scopefl with its [{extra}] extra")


def check_method(config: Schema, key: str, method: Method) -> None:
    """Apply the rules for one method, which the setting ``key`` chose, and then its own check."""
    if method.traits.needs_classes and config.task == "regression":
        raise InputError(f"{key}={method.name} needs classes, and task=regression has none")
    if key == "also_measure" and method.traits.idle:
        raise InputError(f"also_measure={method.name} measures nothing; leave it out")
    if key == "mechanism" and config.mechanism.on_chain and not method.traits.contract:
        raise InputError(
            f"no contract runs the mechanism {method.name}; give your own function as "
            "mechanism=FILE.py:NAME, or set mechanism.on_chain=false"
        )
    if method.traits.check:
        method.call_hook("check", config)


def check_methods(config: Schema, methods: Methods) -> None:
    """Apply the rules that depend on the traits of several methods."""
    if methods.measure.traits.review and config.aggregation.at == "edge":
        raise InputError(
            f"contribution={methods.measure.name} rejects updates at the global server, after "
            "aggregation.at=edge would have averaged them in; use aggregation.at=top"
        )
    for setting, needs_global_server in (
        (f"algorithm={methods.algorithm.name}", methods.algorithm.traits.server),
        (
            f"server_optimizer={methods.server_optimizer.name}",
            not methods.server_optimizer.traits.idle,
        ),
    ):
        if needs_global_server and config.topology.name == "flat":
            raise InputError(f"{setting} runs at the global server, and topology=flat has none")
    if config.personal == "all":
        _check_training_alone(config, methods)
    if config.privacy.clip:
        _check_private_methods(methods)
    if config.privacy.covers_run:
        _check_private_run(config, methods)


def _check_training_alone(config: Schema, methods: Methods) -> None:
    """Refuse the methods that act on updates, since clients who train alone send none."""
    optimizer = methods.server_optimizer
    uses_updates = {
        f"aggregation={methods.aggregator.name}": not methods.aggregator.traits.is_fedavg,
        f"algorithm={methods.algorithm.name}": methods.algorithm.traits.server,
        f"server_optimizer={optimizer.name}": not optimizer.traits.idle,
        f"compression={methods.compressor.name}": not methods.compressor.traits.idle,
        f"contribution={methods.measure.name}": methods.measure.traits.review,
        "also_measure": config.also_measure,
        "server_training": config.server_training.epochs,
        "privacy.clip": config.privacy.clip,
        "late=keep": config.keeps_late_updates,
    }
    reason = "clients who train alone send no updates. Leave that out of the runs with personal=all"
    _refuse("personal=all", {setting: (uses, reason) for setting, uses in uses_updates.items()})


def _check_private_methods(methods: Methods) -> None:
    """Refuse all that lets one client move the model by more than its own clipped update."""
    obstacles: dict[str, tuple[object, str]] = {
        f"aggregation={methods.aggregator.name}": (
            not methods.aggregator.traits.is_fedavg,
            "the bound holds only for a sum with fixed weights. Use aggregation=fedavg",
        ),
        f"contribution={methods.measure.name}": (
            methods.measure.traits.review,
            "one client's update could have others rejected",
        ),
        f"algorithm={methods.algorithm.name}": (
            methods.algorithm.traits.server,
            "its extra tensors would reach the model without noise",
        ),
    }
    for behaviour in methods.behaviours:
        reason = "its clients can use each other's data"
        obstacles[f"scenario={behaviour.name}"] = (behaviour.traits.pools, reason)
    _refuse("privacy.clip", obstacles)


def _check_private_run(config: Schema, methods: Methods) -> None:
    """Refuse all that would record the clients' examples, or steer by them, without noise."""
    for group, uses in _USES_OF_EXAMPLES.items():
        choice = getattr(config, group)
        for function in as_list(choice.function or choice.name):
            if isinstance(function, str) and function in uses:
                raise not_private(f"{group}={choice.name}", uses[function])
    if not methods.measure.traits.idle:
        raise not_private(
            f"contribution={methods.measure.name}",
            "records the value of each update",
            instead="Set contribution=none",
        )
    compressor = config.compression.function or config.compression.name
    for subject, is_present, use in (
        ("also_measure", config.also_measure, "records the value of each update"),
        ("metrics=worst_clients", "worst_clients" in as_list(config.metrics), _READS_LABELS),
        ("late=keep", config.keeps_late_updates, "stores late updates in the checkpoint"),
        ("a compressor of your own", is_own(compressor), "may send a size that follows the update"),
        (
            "compression.feedback",
            compressor == "topk" and methods.compressor.options.get("feedback", True),
            "stores the rest of each update in the checkpoint",
        ),
    ):
        if is_present:
            raise not_private(subject, use, instead="Turn that off")


def check_model_size(config: Schema, model_bytes: int) -> None:
    """Refuse more copies of the model than fit in memory, once its size is known."""
    needed = config.servers * model_bytes * _COPIES_PER_SERVER
    if config.topology.name == "flat" and needed > memory_limit():
        raise InputError(
            f"under topology=flat each server has a model of its own, so servers={config.servers} "
            f"need about {needed / 1e9:,.1f} GB, and this machine has {memory_limit() / 1e9:,.1f}; "
            "lower servers, or use a smaller model"
        )


def check_personal_size(config: Schema, personal_bytes: int) -> None:
    """Refuse more personal tensors than fit in memory, once their size is known."""
    trained = config.clients
    if config.personal != "all":
        trained = min(trained, config.rounds * sum(config.capacities))
    needed = trained * personal_bytes * _COPIES_OF_PERSONAL
    if needed > memory_limit():
        raise InputError(
            f"the personal tensors of {trained:,} clients need about {needed / 1e9:,.1f} GB, and "
            f"this machine has {memory_limit() / 1e9:,.1f}; lower clients, or keep fewer personal"
        )


def _refuse(setting: str, obstacles: _Obstacles) -> None:
    for other, (is_present, reason) in obstacles.items():
        if is_present:
            raise InputError(f"{setting} does not go with {other}: {reason}")
