"""A party's folder, opened: the run's world as one machine knows it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from eth_keys.datatypes import PrivateKey
from torch import nn

from scopefl.chain.protocol.gas import check_terms
from scopefl.chain.protocol.terms import Terms
from scopefl.config import Config
from scopefl.config.arguments import resumed_config
from scopefl.config.loading import load_methods
from scopefl.config.settings import CIRCUMSTANCES
from scopefl.data.examples import Data, Examples
from scopefl.errors import InputError
from scopefl.flower.setup.files import in_folder
from scopefl.flower.setup.folder import KEY, TEST, TRAIN, VALIDATION, read_in_format, read_key
from scopefl.flower.setup.limits import check_deployable
from scopefl.flower.setup.plan import PLAN, Plan, as_bytes, read_plan
from scopefl.flower.wire.messages import RefusedError
from scopefl.models.frozen import digest, frozen_tensors
from scopefl.models.hardware import choose_device
from scopefl.simulation.observer import Notify
from scopefl.simulation.world.building import World, world_around
from scopefl.simulation.world.datasets import Workload
from scopefl.simulation.world.models import Modeller
from scopefl.simulation.world.services import terms_of


@dataclass(frozen=True)
class Party:
    """``member`` is the party's number in the contract, or None for the coordinator."""

    folder: Path
    plan: Plan
    key: PrivateKey = field(repr=False)
    member: int | None
    world: World
    terms: Terms

    @property
    def number(self) -> int:
        """The same, for what only a member can do."""
        if self.member is None:
            raise InputError(f"{self.folder} is the coordinator's folder, and not a member's")
        return self.member


def open_party(folder: Path, overrides: Sequence[str], notify: Notify) -> Party:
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
    config = resumed_config(in_folder(plan.settings, folder, plan.files), overrides, {})
    if member is not None and any(each.startswith("chain.key_env=") for each in overrides):
        notify(f"Warning: chain.key_env has no effect, as a member signs with {folder / KEY}")
    return party_of(folder, plan, key, member, config, notify)


def party_of(
    folder: Path, plan: Plan, key: PrivateKey, member: int | None, config: Config, notify: Notify
) -> Party:
    choose_device(config.device)
    methods = load_methods(config, notify)
    check_deployable(config, methods, plan.data.kind)
    check_terms(terms := terms_of(config, methods.selector))
    world = world_around(_workload(folder, plan, member, config, notify), config, notify, methods)
    return Party(folder, plan, key, member, world, terms)


def held_out(data: Data) -> str:
    """Return the fingerprint of the validation and test sets alone."""
    return Data.fingerprint(replace(data, train=data.validation, origin={}))


def frozen_digest(model: nn.Module) -> str:
    return digest(frozen) if (frozen := frozen_tensors(model)) else ""


def _check_overrides(overrides: Sequence[str], member: int | None) -> None:
    for key in (override.partition("=")[0] for override in overrides):
        if key == "out" or not {key, key.partition(".")[0]} & {*CIRCUMSTANCES}:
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
class _Elsewhere:
    """The rows of a client on another machine. Only their number is known."""

    client: int
    count: int

    def __len__(self) -> int:
        return self.count

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise RefusedError(
            f"a method asks for the examples of client {self.client}, which in a deployment stay "
            "on that client's machine. Study it in a simulation"
        )


def _workload(
    folder: Path, plan: Plan, member: int | None, config: Config, notify: Notify
) -> Workload:
    agreed = plan.data
    shares: list[Any] = [_Elsewhere(i, card.examples or 0) for i, card in enumerate(plan.clients)]
    # Stands in for a set that this party lacks. A model of tokens takes its vocabulary from it.
    label = np.zeros(1, np.float64 if agreed.target else np.int64)
    specimen = Examples(np.full((1, *agreed.shape), agreed.highest_token), label)
    if member is not None and member < len(shares):
        train, validation = read_in_format(folder / TRAIN, agreed), specimen
        if len(train) != len(shares[member]):
            raise InputError(
                f"{folder / TRAIN} holds {len(train)} examples, and the plan counts "
                f"{len(shares[member])}; restore the file, or make a new card and plan"
            )
        shares[member] = np.arange(len(train))
    else:
        # Nobody trains on it here, but a network is tried on a few real examples before use.
        train = validation = read_in_format(folder / VALIDATION, agreed)
    test = read_in_format(folder / TEST, agreed) if member is None else specimen
    sets: dict[str, Any] = {"train": train, "validation": validation, "test": test}
    data = _OwnData(**vars(Data.described(agreed.model_dump())) | sets, plan=plan)
    if member is None and held_out(data) != plan.held_out:
        raise InputError(
            f"{VALIDATION} or {TEST} in {folder} differs from what the plan was made with"
        )
    names = tuple(card.name or "" for card in plan.clients)
    model = Modeller(config).build(replace(data, test=specimen), notify)
    if plan.frozen and frozen_digest(model) != plan.frozen:
        raise InputError(
            f"the frozen weights of model={config.model} differ from the coordinator's, and are "
            "never sent; give this machine the same weights, and the same version of PyTorch"
        )
    return Workload(data, shares, names if any(names) else None, model)
