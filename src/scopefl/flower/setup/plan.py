"""``plan.yaml``, which says who takes part and under which settings. Every party holds a copy.

A plan holds only the bare names and digests of the code and tables that its settings name. Each
party looks for those files in its own folder, where only its operator can have put them.
"""

import copy
import hashlib
import json
import re
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import AfterValidator, Field, PositiveInt, ValidationError, model_validator

from scopefl.config.fields import Section
from scopefl.data.corpus import Kind
from scopefl.errors import InputError, ScopeflError
from scopefl.methods.kinds import FUNCTION_KEYS
from scopefl.methods.references import pretrained
from scopefl.models.networks import torchvision_factory
from scopefl.runfolder.migrate import FORMAT, upgrade_plan_settings

PLAN = "plan.yaml"

Account = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{40}$")]


Settings = dict[str, Any]

_IN_FILE = re.compile(r"(.+\.py)(:[\w.]+)?", re.DOTALL)


class RefusedError(ScopeflError):
    """A message is malformed, or asks for what the plan or the ledger does not allow."""


def node_public_key(point: bytes) -> ec.EllipticCurvePublicKey:
    """Decode the public key with which the SuperLink knows a SuperNode."""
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


class DataFormat(Section):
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
    """The parties of a deployment, its data's format, and its settings.

    Members are numbered as in the contract: first the clients, then the servers.

    Attributes:
        version: of the scopefl that made the plan.
        format: of the settings, numbered as a run folder's is. ``migrate`` knows it if it is None.
        fingerprint: of the data, for ``run.json``.
        held_out: the fingerprint of the coordinator's own examples.
        files: the SHA-256 digest of each file that the settings name.
        frozen: the digest of the model's frozen tensors, which each party must have by itself.
    """

    version: str
    format: PositiveInt | None = None
    coordinator: Account
    clients: list[Card]
    servers: list[Card]
    data: DataFormat
    fingerprint: str
    held_out: str
    files: dict[str, str]
    settings: dict[str, Any]
    frozen: str = ""

    @property
    def current_settings(self) -> Settings:
        """The settings in today's format. The stored ones stay, since signatures cover them."""
        return upgrade_plan_settings(self.settings, self.format, self.version)

    @cached_property
    def accounts(self) -> list[bytes]:
        """The members' accounts, by number."""
        return [as_bytes(card.account) for card in (*self.clients, *self.servers)]

    @cached_property
    def node_keys(self) -> list[bytes]:
        """The public keys of the members' SuperNodes, by number."""
        return [as_bytes(card.node) for card in (*self.clients, *self.servers)]

    @cached_property
    def digest(self) -> bytes:
        """The hash that every signature covers. It is of the content, so line ends do not count."""
        # Only what the file holds counts, so that a new field changes no stored plan's digest.
        text = json.dumps(self.model_dump(mode="json", exclude_unset=True), sort_keys=True)
        return hashlib.sha256(text.encode()).digest()

    def title(self, member: int) -> str:
        """Return what messages call a member, such as ``server 0``."""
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
    """Decode an account or key that is written as ``0x...``."""
    return bytes.fromhex(account[2:])


def read_plan(folder: Path) -> Plan:
    """Read and check the plan in a party's folder."""
    if not (folder / PLAN).is_file():
        raise InputError(f"{folder} has no {PLAN}; copy the coordinator's into it")
    content = _read(folder / PLAN)
    stored_format = content.get("format") if isinstance(content, dict) else None
    if isinstance(stored_format, int) and stored_format > FORMAT:
        raise InputError(
            f"{folder / PLAN} has format {stored_format}, and this scopefl reads up to {FORMAT}; "
            "upgrade it, as all parties need the same release"
        )
    return checked_plan(content, f"{folder / PLAN} is no valid plan")


def checked_plan(content: object, complaint: str) -> Plan:
    """Return the content as a plan, or raise an error that begins with the complaint."""
    try:
        return Plan.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{complaint}: {first_problem(error)}") from None


def read_card(path: Path) -> Card:
    """Read and check a member's card."""
    try:
        return Card.model_validate(_read(path))
    except ValidationError as error:
        raise InputError(f"{path} is no member's card: {first_problem(error)}") from None


def write(path: Path, content: Plan | Card) -> None:
    """Save a plan or a card as YAML."""
    fields = content.model_dump(mode="json", exclude_unset=True)
    path.write_text(yaml.safe_dump(fields, sort_keys=False), "utf-8")


def first_problem(failure: ValidationError) -> str:
    """Describe the first error without its value, which may be long, or a key given by mistake."""
    error = failure.errors()[0]
    place = ".".join(map(str, error["loc"]))
    problem = error["msg"].removeprefix("Value error, ")
    return f"{place}: {problem}" if place else problem


def _read(path: Path) -> object:
    try:
        return yaml.safe_load(path.read_bytes())
    except yaml.YAMLError:
        raise InputError(f"{path} is damaged: it is not YAML") from None


def with_bare_names(settings: Settings) -> tuple[Settings, dict[str, Path]]:
    """Return the settings without their folders, and the file behind each name."""
    files: dict[str, Path] = {}

    def strip(key: str, file: str) -> str:
        name = Path(file).name
        if files.setdefault(name, Path(file)) != Path(file):
            raise InputError(f"{key} and another setting both name a file {name}; rename one")
        return name

    return _renamed(settings, strip), files


def in_folder(settings: Settings, folder: Path, digests: Mapping[str, str]) -> Settings:
    """Return the settings with this party's own copies of the files."""

    def place(key: str, name: str) -> str:
        if name not in digests or Path(name).name != name:
            raise InputError(f"the plan's {key} is {name!r}, and may only be one of its files")
        file = folder / name
        if not file.is_file():
            raise InputError(f"the plan's {key} needs {file}; read that file, and copy it there")
        if digest_of(file) != digests[name]:
            raise InputError(f"{file} differs from the file that the plan was made with")
        return str(file.absolute())

    return _renamed(settings, place)


def digest_of(file: Path) -> str:
    """Return a file's SHA-256. Line ends do not count, as a copy may pass through Windows."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _renamed(settings: Settings, rename: Callable[[str, str], str]) -> Settings:
    """Return the settings with each file passed through ``rename``. Refuse code in modules."""

    def plugin(key: str, given: Any) -> Any:
        if isinstance(given, list):
            return [plugin(key, each) for each in given]
        if given is None or str(given).isidentifier() or (key == "model" and pretrained(given)):
            return given
        found = _IN_FILE.fullmatch(str(given))
        if found:
            return rename(key, found[1]) + (found[2] or "")
        if key == "model" and torchvision_factory(given):
            return given
        raise InputError(
            f"a deployment cannot honour {key}={given}: members run only built-in methods, and "
            "files in their own folders. Give it as FILE.py:NAME"
        )

    result = copy.deepcopy(settings)
    for key in FUNCTION_KEYS:
        parent, _, name = key.rpartition(".")
        section = result.get(parent) if parent else result
        if isinstance(section, dict) and name in section:
            section[name] = plugin(key, section[name])
    for name, section in result.items():
        if isinstance(section, dict) and section.get("function"):
            section["function"] = plugin(f"{name}.function", section["function"])
        if isinstance(section, dict) and section.get("path"):
            section["path"] = rename(f"{name}.path", str(section["path"]))
    return result
