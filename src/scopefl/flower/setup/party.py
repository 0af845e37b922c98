"""A party's folder: its key and examples, and the run's world as far as that machine knows it.

The key and the examples never leave the folder.
"""

import hmac
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from eth_keys.constants import SECPK1_N
from eth_keys.datatypes import PrivateKey
from torch import nn

from scopefl.chain.nodes.settings import parse_key
from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.protocol.gas import check_terms
from scopefl.config import Config
from scopefl.config.arguments import resumed_config
from scopefl.config.loading import load_methods
from scopefl.config.settings import RUNTIME_KEYS
from scopefl.data.corpus import Kind
from scopefl.data.examples import Data, Examples, are_whole, arranged
from scopefl.errors import InputError
from scopefl.flower.setup.plan import (
    PLAN,
    Card,
    DataFormat,
    Plan,
    RefusedError,
    as_bytes,
    in_folder,
    read_plan,
)
from scopefl.flower.setup.rules import check_deployable
from scopefl.models.digests import named_digest
from scopefl.models.frozen import frozen_tensors
from scopefl.models.hardware import choose_device
from scopefl.simulation.world.building import World, assemble_world
from scopefl.simulation.world.datasets import Workload
from scopefl.simulation.world.models import Modeller
from scopefl.simulation.world.services import terms_of
from scopefl.system.messages import warn

KEY = "key"
TRAIN, VALIDATION, TEST = "train.npz", "validation.npz", "test.npz"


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


def held_out(data: Data) -> str:
    """Return the fingerprint of the validation and test sets alone."""
    return Data.fingerprint(replace(data, train=data.validation, origin={}))


def frozen_digest(model: nn.Module) -> str:
    """Return the digest of a model's frozen tensors, or an empty text if it has none."""
    frozen = frozen_tensors(model)
    return named_digest(frozen) if frozen else ""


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


def ensure_key(folder: Path) -> str:
    """Make a key unless there is one, and return its account."""
    if not (folder / KEY).exists():
        write_secret(folder / KEY, b"0x%064x\n" % (1 + secrets.randbelow(SECPK1_N - 1)))
    return str(read_key(folder).public_key.to_checksum_address())


def card_of(folder: Path, examples: int | None, name: str | None) -> Card:
    """Return a member's card, and make its key if it has none yet."""
    account, node = ensure_key(folder), node_key(read_key(folder)).public_key()
    point = node.public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    return Card(account=account, node=f"0x{point.hex()}", examples=examples, name=name)


def node_key(key: PrivateKey) -> ec.EllipticCurvePrivateKey:
    """Derive the key on a NIST curve that Flower wants, so that a member has just one secret."""
    secret = hmac.digest(key.to_bytes(), b"scopefl node", "sha256")
    return ec.derive_private_key(1 + int.from_bytes(secret), ec.SECP384R1())


def write_secret(file: Path, content: bytes) -> None:
    """Make a new file that only its owner can read."""
    with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as opened:
        opened.write(content)


def read_key(folder: Path) -> PrivateKey:
    """Return the private key in a party's folder."""
    file = folder / KEY
    if not file.is_file():
        raise InputError(f"{folder} has no file named {KEY}; restore the one that was made there")
    content = file.read_bytes()
    return parse_key(content.decode(json.detect_encoding(content), "replace"), file)


def write_examples(file: Path, examples: Examples) -> None:
    """Save examples as the arrays ``x`` and ``y``."""
    np.savez(file, x=examples.inputs, y=examples.labels)


def read_examples(file: Path, kind: Kind | None = None, *, has_classes: bool = False) -> Examples:
    """Read and check the arrays ``x`` and ``y``. With a ``kind``, lay the inputs out for it."""
    form = "save it with numpy.savez(file, x=inputs, y=labels)"
    try:
        with file.open("rb") as opened, np.lib.npyio.NpzFile(opened, allow_pickle=False) as arrays:
            inputs, labels = arrays["x"], arrays["y"]
    except FileNotFoundError:
        raise InputError(f"{file} is missing; {form}") from None
    except (EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{file} does not hold whole arrays of numbers x and y; {form}") from None
    if inputs.dtype.kind not in "biuf" or not inputs.size or not inputs.ndim:
        raise InputError(f"{file}: x must be an array of numbers, with a row for each example")
    if labels.shape not in ((len(inputs),), (len(inputs), 1)):
        raise InputError(f"{file}: x has {len(inputs)} examples, but y has shape {labels.shape}")
    if labels.dtype.kind not in "biuf" or not np.isfinite(labels).all():
        raise InputError(f"{file}: y must hold numbers, and none that is NaN or infinite")
    if has_classes and (not are_whole(labels) or labels.min() < 0):
        raise InputError(f"{file}: y must hold class numbers 0, 1, 2, ..., unless task=regression")
    if not np.isfinite(inputs).all():
        raise InputError(f"{file}: some inputs are NaN or infinite; give them a value")
    inputs = arranged(inputs, kind, str(file)) if kind else inputs
    return Examples(inputs, labels.reshape(-1).astype(np.int64 if has_classes else np.float64))


def read_in_format(file: Path, agreed: DataFormat) -> Examples:
    """Read examples, and refuse them unless they have the plan's shape, classes and tokens."""
    examples = read_examples(file, agreed.kind, has_classes=not agreed.target)
    if examples.shape != agreed.shape:
        raise InputError(
            f"{file} holds examples of shape {examples.shape}, and the plan's have {agreed.shape}"
        )
    label = examples.labels.max()
    if not agreed.target and label >= agreed.classes:
        raise InputError(f"{file} has class {label}, and the plan's are 0 to {agreed.classes - 1}")
    token = examples.inputs.max()
    if agreed.highest_token and token > agreed.highest_token:
        raise InputError(f"{file} has token {token}, and the plan's end at {agreed.highest_token}")
    return examples
