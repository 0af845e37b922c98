"""The settings that a deployment refuses, each with its reason."""

from typing import get_args

from scopefl.config import Config
from scopefl.config.loading import Methods
from scopefl.data.corpus import Kind
from scopefl.errors import InputError


def check_deployable(config: Config, methods: Methods, kind: Kind | None = None) -> None:
    """Refuse settings that only a simulation can honour. ``kind`` is the data's, once known."""
    obstacles = _obstacles(config, methods, kind)
    if obstacles:
        setting, reason = next(iter(obstacles.items()))
        raise InputError(f"a deployment cannot honour {setting}: {reason}")


def _obstacles(config: Config, methods: Methods, kind: Kind | None) -> dict[str, str]:
    """Return each setting that a deployment cannot honour, with the reason."""
    found = {}
    if not config.mechanism.on_chain:
        setting = f"mechanism={config.mechanism.name}"
        if methods.selector.traits.contract:
            setting = "mechanism.on_chain=false"
        found[setting] = (
            "no contract matches it, so members could check neither their seats nor their pay. "
            "Choose one that runs on chain, such as mechanism=ttc"
        )
    if config.beyond_contracts:
        found[config.beyond_contracts] = "no contract enforces it. Study it in a simulation"
    for key, method in (("costs", methods.costs), ("strategy", methods.strategy)):
        if not method.traits.idle:
            found[f"{key}={method.name}"] = (
                "it stands in for what real clients know and decide for themselves. Study it in a "
                "simulation"
            )
    if methods.measure.traits.review:
        found[f"contribution={methods.measure.name}"] = (
            "the global server would value the clients, and so the servers would sign reports that "
            "are not their own. Choose a measure of theirs, such as contribution=shapley"
        )
    if config.server_training.epochs:
        found["server_training.epochs"] = (
            "the servers would value clients on examples that the model was trained on. Study it "
            "in a simulation"
        )
    for key, value in (
        ("personal", config.personal),
        ("dataset.client_test", config.dataset.client_test),
    ):
        if value:
            found[key] = (
                "the coordinator would need each client's own tensors or test results, which "
                "members do not send. Study it in a simulation"
            )
    if config.also_measure:
        found["also_measure"] = (
            "a server signs and reports the values of one measure. Compare measures in a simulation"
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
    if config.availability.path:
        found["availability.path"] = (
            "it counts simulated seconds, and real nodes come and go freely"
        )
    if config.quorum:
        found["quorum"] = "it counts simulated arrivals. Give the coordinator --timeout instead"
    if config.positions.are_given:
        found["positions"] = "members bid for the whole other side. Study it in a simulation"
    if config.servers_per_client < config.servers:
        found["reach"] = "a member's signed bid quotes for the whole other side. Leave it unset"
    if config.topology.name == "flat":
        found["topology=flat"] = (
            "the coordinator would average for the servers, and so be a global server after all. "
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
            "edge servers would see each update before any noise is added. Study it in a simulation"
        )
    possible_kinds = {kind} if kind else set(get_args(Kind))
    for key, method in methods.by_key():
        if method.traits.lies:
            reason = "its clients search for a lie with everyone's rankings in hand"
        elif possible_kinds <= set(method.traits.pools):
            reason = "it reads the data of several clients"
        else:
            continue
        found[f"{key}={method.name}"] = f"{reason}. Study it in a simulation"
    return found
