"""The settings and methods that only a simulation can honour."""

from typing import get_args

from scopefl.config import Config
from scopefl.config.loading import Methods
from scopefl.data.corpus import Kind
from scopefl.errors import InputError


def check_deployable(config: Config, methods: Methods, kind: Kind | None = None) -> None:
    """``kind`` is that of the data, once it is known."""
    for setting, reason in _obstacles(config, methods, kind).items():
        raise InputError(f"a deployment cannot honour {setting}: {reason}")


def _obstacles(config: Config, methods: Methods, kind: Kind | None) -> dict[str, str]:
    found = {}
    if not config.mechanism.on_chain:
        chosen = f"mechanism={config.mechanism.name}"
        found["mechanism.on_chain=false" if methods.selector.traits.contract else chosen] = (
            "no contract matches it, so members could check neither their seats nor their pay. "
            "Choose one that runs on chain, such as mechanism=ttc"
        )
    if methods.measure.traits.review:
        found[f"contribution={methods.measure.name}"] = (
            "the top server would value the clients, and so the servers would sign reports that "
            "are not their own. Choose a measure of theirs, such as contribution=shapley"
        )
    if config.chain.name in ("none", "trustchain"):
        found[f"chain={config.chain.name}"] = (
            "members are matched and paid by the contract. Use chain=embedded or chain=rpc"
        )
    if config.chain.sealed:
        found["chain.sealed=true"] = (
            "members announce their quotes before they bid, and one that went silent after its "
            "seal would lose its stake on the coordinator's word. Leave it unset"
        )
    if config.deadline is not None:
        found["deadline"] = "it counts simulated seconds. Give the coordinator --timeout instead"
    if config.quorum:
        found["quorum"] = "it counts simulated arrivals. Give the coordinator --timeout instead"
    if config.positions.are_given:
        found["positions"] = "members bid for the whole other side. Study it in a simulation"
    if config.width < config.servers:
        found["reach"] = "a member's signed bid quotes for the whole other side. Leave it unset"
    if config.topology.name == "flat":
        found["topology=flat"] = (
            "the coordinator would average for the servers, and so be a top server after all. "
            "Study it in a simulation"
        )
    if config.executor.name != "local":
        found[f"executor={config.executor.name}"] = "the nodes are the workers. Leave it unset"
    if (config.executor.workers or 1) > 1:
        found["executor.workers"] = "the nodes are the workers. Leave it unset"
    if not methods.compressor.traits.idle:
        found[f"compression={methods.compressor.name}"] = (
            "updates travel whole between nodes, so it saves nothing. Study it in a simulation"
        )
    if config.privacy.clip:
        found["privacy.clip"] = (
            "the noise follows from the seed, which every party knows. Study it in a simulation"
        )
    for key, method in methods.by_key():
        if method.traits.lies:
            reason = "its clients search for a lie with everyone's rankings in hand"
        elif {*([kind] if kind else get_args(Kind))} <= {*method.traits.pools}:
            reason = "it reads the data of several clients"
        else:
            continue
        found[f"{key}={method.name}"] = f"{reason}. Study it in a simulation"
    return found
