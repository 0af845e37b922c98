"""Opening a party's folder, and building the run's world as far as that machine knows it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn, get_args

import numpy as np
from eth_keys.datatypes import PrivateKey
from torch import nn

from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.protocol.gas import check_terms
from scopefl.config import Config
from scopefl.config.arguments import resumed_config
from scopefl.config.loading import Methods, load_methods
from scopefl.config.settings import RUNTIME_KEYS
from scopefl.data.corpus import Kind
from scopefl.data.examples import Data, Examples
from scopefl.errors import InputError
from scopefl.flower.setup.folder import KEY, TEST, TRAIN, VALIDATION, read_in_format, read_key
from scopefl.flower.setup.plan import PLAN, Plan, RefusedError, as_bytes, in_folder, read_plan
from scopefl.models.frozen import digest, frozen_tensors
from scopefl.models.hardware import choose_device
from scopefl.simulation.world.building import World, assemble_world
from scopefl.simulation.world.datasets import Workload
from scopefl.simulation.world.models import Modeller
from scopefl.simulation.world.services import terms_of
from scopefl.system.messages import warn


@dataclass(frozen=True)
class Party:
    """A member or the coordinator, with all that its folder holds.

    ``member`` is the party's number in the contract, or None for the coordinator.
    """

    folder: Path
    plan: Plan
    key: PrivateKey = field(repr=False)
    member: int | None
    world: World
    terms: Terms

    @property
    def number(self) -> int:
        """The member's number. For the coordinator, asking for it is an error."""
        if self.member is None:
            raise InputError(f"{self.folder} is the coordinator's folder, and not a member's")
        return self.member


def open_party(folder: Path, overrides: Sequence[str]) -> Party:
    """Read and check all that a party holds. ``overrides`` say where it computes and connects."""
    plan, key = read_plan(folder), read_key(folder)
    account = key.public_key.to_canonical_address()
    if account not in (*plan.accounts, as_bytes(plan.coordinator)):
        raise InputError(
            f"{folder / PLAN} does not list the account of {folder / KEY}; "
            "have the coordinator make the plan with this member's card"
        )
    member = plan.accounts.index(account) if account in plan.accounts else None
    _check_overrides(overrides, member)
    config = resumed_config(in_folder(plan.current_settings, folder, plan.files), overrides, {})
    if member is not None and any(each.startswith("chain.key_env=") for each in overrides):
        warn(f"chain.key_env has no effect, as a member signs with {folder / KEY}")
    return party_of(folder, plan, key, member, config)


def party_of(
    folder: Path, plan: Plan, key: PrivateKey, member: int | None, config: Config
) -> Party:
    """Check that the settings can be deployed, and load the party's data and model."""
    choose_device(config.device)
    methods = load_methods(config)
    check_deployable(config, methods, plan.data.kind)
    terms = terms_of(config, methods.selector)
    check_terms(terms)
    world = assemble_world(config, methods, _workload(folder, plan, member, config))
    if world.clock.changes:
        raise InputError(
            "a deployment does not go with a column 'time' in devices.path: its members do not "
            "know the simulated time. Keep one row for each client"
        )
    return Party(folder, plan, key, member, world, terms)


def check_deployable(config: Config, methods: Methods, kind: Kind | None = None) -> None:
    """Refuse settings that only a simulation can honour. ``kind`` is the data's, once known."""
    for setting, reason in _obstacles(config, methods, kind).items():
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


def held_out(data: Data) -> str:
    """Return the fingerprint of the validation and test sets alone."""
    return Data.fingerprint(replace(data, train=data.validation, origin={}))


def frozen_digest(model: nn.Module) -> str:
    """Return the digest of a model's frozen tensors, or an empty text if it has none."""
    frozen = frozen_tensors(model)
    return digest(frozen) if frozen else ""


def _check_overrides(overrides: Sequence[str], member: int | None) -> None:
    """Refuse overrides of anything but where a party computes and connects."""
    for key in (override.partition("=")[0] for override in overrides):
        if key == "out" or not {key, key.partition(".")[0]} & {*RUNTIME_KEYS}:
            raise InputError(
                f"{key} is fixed by the plan, which all parties agreed on. Only the device and "
                "the connection to the chain can be set here"
            )
        if member is not None and key.partition(".")[0] not in ("device", "chain"):
            raise InputError(f"{key} has no effect on a member; leave it out")


@dataclass(frozen=True)
class _OwnData(Data):
    """A party's part of the run's data, which describes itself as the whole."""

    plan: Plan = field(kw_only=True)

    def fingerprint(self) -> str:
        return self.plan.fingerprint

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"train": sum(c.examples or 0 for c in self.plan.clients)}


@dataclass(frozen=True)
class _RemoteRows:
    """Stands in for the rows of a client on another machine. Only their number is known."""

    client: int
    count: int

    def __len__(self) -> int:
        return self.count

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise RefusedError(
            f"a method asks for the examples of client {self.client}, which in a deployment stay "
            "on that client's machine. Study it in a simulation"
        )


def _workload(folder: Path, plan: Plan, member: int | None, config: Config) -> Workload:
    """Read the examples that this party holds, and build the model."""
    agreed = plan.data
    shares: list[Any] = [_RemoteRows(i, card.examples or 0) for i, card in enumerate(plan.clients)]
    # Stands in for a set that this party lacks. A model of tokens takes its vocabulary from it.
    label = np.zeros(1, np.float64 if agreed.target else np.int64)
    placeholder = Examples(np.full((1, *agreed.shape), agreed.highest_token), label)
    if member is not None and member < len(shares):
        train, validation = read_in_format(folder / TRAIN, agreed), placeholder
        if len(train) != len(shares[member]):
            raise InputError(
                f"{folder / TRAIN} holds {len(train)} examples, and the plan counts "
                f"{len(shares[member])}; restore the file, or make a new card and plan"
            )
        shares[member] = np.arange(len(train))
    else:
        # Nobody trains on it here, but a network is tried on a few real examples before use.
        train = validation = read_in_format(folder / VALIDATION, agreed)
    test = read_in_format(folder / TEST, agreed) if member is None else placeholder
    sets: dict[str, Any] = {"train": train, "validation": validation, "test": test}
    data = _OwnData(**vars(Data.described(agreed.model_dump())) | sets, plan=plan)
    if member is None and held_out(data) != plan.held_out:
        raise InputError(
            f"{VALIDATION} or {TEST} in {folder} differs from what the plan was made with"
        )
    names = tuple(card.name or "" for card in plan.clients)
    model = Modeller(config).build(replace(data, test=placeholder))
    if plan.frozen and frozen_digest(model) != plan.frozen:
        raise InputError(
            f"the frozen weights of model={config.model} differ from the coordinator's, and are "
            "never sent; give this machine the same weights, and the same version of PyTorch"
        )
    return Workload(data, shares, names if any(names) else None, model)
