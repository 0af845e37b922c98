"""``plan.yaml``: who takes part, and under which settings. Every party holds a copy."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import AfterValidator, Field, PositiveInt, ValidationError, model_validator

from scopefl._version import __version__
from scopefl.config.fields import Section
from scopefl.data.corpus import Kind
from scopefl.errors import InputError

PLAN = "plan.yaml"
_READABLE = ("0.2.0", __version__)

Account = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{40}$")]


def node_public_key(point: bytes) -> ec.EllipticCurvePublicKey:
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP384R1(), point)


def _on_curve(key: str) -> str:
    node_public_key(as_bytes(key))
    return key


class Card(Section):
    """What a member makes public.

    Attributes:
        node: the public key with which the SuperLink knows its SuperNode.
        examples: how many a client has. A server has none.
    """

    account: Account
    node: Annotated[str, Field(pattern=r"^0x0[23][0-9a-fA-F]{96}$"), AfterValidator(_on_curve)]
    examples: PositiveInt | None = None
    name: str | None = None


class Format(Section):
    """What all examples have in common, and how they are scaled. ``Data`` explains the fields."""

    kind: Kind
    shape: tuple[PositiveInt, ...]
    classes: PositiveInt
    mean: tuple[float, ...]
    std: tuple[float, ...]
    highest_token: int = 0
    target: tuple[float, ...] = ()
    form: dict[str, Any] = Field(default_factory=dict)
    origin: dict[str, Any] = Field(default_factory=dict)


class Plan(Section):
    """Members are numbered as in the contract: first the clients, then the servers.

    Attributes:
        fingerprint: of the data, for ``run.json``.
        held_out: the fingerprint of the coordinator's own examples.
        files: the SHA-256 digest of each file that the settings name.
        frozen: the digest of the model's frozen tensors, which each party must have by itself.
    """

    version: str
    coordinator: Account
    clients: list[Card]
    servers: list[Card]
    data: Format
    fingerprint: str
    held_out: str
    files: dict[str, str]
    settings: dict[str, Any]
    frozen: str = ""

    @cached_property
    def accounts(self) -> list[bytes]:
        return [as_bytes(card.account) for card in (*self.clients, *self.servers)]

    @cached_property
    def node_keys(self) -> list[bytes]:
        return [as_bytes(card.node) for card in (*self.clients, *self.servers)]

    @cached_property
    def digest(self) -> bytes:
        """Of the content, so that it outlasts a copy with other line ends."""
        # What an earlier plan lacks stays out, since its run holds signatures on the digest.
        text = json.dumps(self.model_dump(mode="json", exclude_unset=True), sort_keys=True)
        return hashlib.sha256(text.encode()).digest()

    def title(self, member: int) -> str:
        clients = len(self.clients)
        return f"client {member}" if member < clients else f"server {member - clients}"

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        if len({*self.accounts, as_bytes(self.coordinator)}) <= len(self.accounts):
            raise ValueError("two parties have the same account, and each needs a key of its own")
        if len(self.node_keys) > len(set(self.node_keys)):
            raise ValueError("two members have the same node key, and each needs its own")
        counts = self.settings.get("clients"), self.settings.get("servers")
        if counts != (len(self.clients), len(self.servers)):
            raise ValueError("its settings count other clients or servers than it lists")
        if not all(card.examples for card in self.clients):
            raise ValueError("a client has no number of examples")
        return self


def as_bytes(account: str) -> bytes:
    return bytes.fromhex(account[2:])


def read_plan(folder: Path) -> Plan:
    if not (folder / PLAN).is_file():
        raise InputError(f"{folder} has no {PLAN}; copy the coordinator's into it")
    content = _read(folder / PLAN)
    if isinstance(content, dict) and content.get("version", __version__) not in _READABLE:
        raise InputError(
            f"{folder / PLAN} is for scopefl {content['version']}, and this is {__version__}; "
            "all parties need the same release"
        )
    return checked_plan(content, f"{folder / PLAN} is no valid plan")


def checked_plan(content: object, complaint: str) -> Plan:
    try:
        return Plan.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{complaint}: {first_problem(error)}") from None


def read_card(path: Path) -> Card:
    try:
        return Card.model_validate(_read(path))
    except ValidationError as error:
        raise InputError(f"{path} is no member's card: {first_problem(error)}") from None


def write(path: Path, content: Plan | Card) -> None:
    fields = content.model_dump(mode="json", exclude_unset=True)
    path.write_text(yaml.safe_dump(fields, sort_keys=False), "utf-8")


def first_problem(failure: ValidationError) -> str:
    """Leave out the value, which may be long, or a key in a file that was given by mistake."""
    error = failure.errors()[0]
    place = ".".join(map(str, error["loc"]))
    return f"{place}{': ' * bool(place)}{error['msg'].removeprefix('Value error, ')}"


def _read(path: Path) -> object:
    try:
        return yaml.safe_load(path.read_bytes())
    except yaml.YAMLError:
        raise InputError(f"{path} is damaged: it is not YAML") from None
