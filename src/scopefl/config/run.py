"""A whole config, and the checks that span its sections."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    WrapValidator,
    model_validator,
)

from scopefl.config.chain import Chain
from scopefl.config.clock import (
    STALENESS_POWER,
    Availability,
    Devices,
    Positions,
    Topology,
)
from scopefl.config.data import Dataset, Partition
from scopefl.config.economy import Economy, Latency
from scopefl.config.fields import MAX_COUNT, AbsolutePath, Count, Plugin, Section, Share
from scopefl.config.methods import (
    Aggregation,
    Algorithm,
    Bidding,
    Choice,
    Compression,
    Mechanism,
    Scenario,
    ServerOptimizer,
)
from scopefl.config.precision import Precision
from scopefl.config.releases import unbundled
from scopefl.config.training import Finetune, Metrics, Privacy, Training
from scopefl.errors import InputError
from scopefl.methods import references
from scopefl.methods.kinds import KINDS
from scopefl.methods.references import pretrained

_MAX_CLIENTS, _MAX_SERVERS, _MAX_PAIRS = 10_000_000, 100_000, 10**9
_BYTES_PER_PAIR = 100

# Null in a file and 0 here: the data has not yet said how many clients there are.
_Clients = Annotated[
    int,
    Field(gt=0, le=_MAX_CLIENTS),
    WrapValidator(lambda count, check: 0 if count is None else check(count)),
    PlainSerializer(lambda count: count or None),
]
_Tracker = Annotated[
    Literal["tensorboard"] | None, BeforeValidator(lambda name: None if name == "none" else name)
]
# A Python object is not stored, since a resumed run can do without it.
_Listener = Annotated[
    Any,
    BeforeValidator(references.anchor),
    PlainSerializer(lambda given: given if isinstance(given, str) else None),
]


class Executor(Section):
    name: Literal["local", "dask"]
    workers: Count | None
    address: str | None = None
    timeout: PositiveFloat = 60


class Stop(Section):
    accuracy: Share | None
    patience: Count | None
    seconds: PositiveFloat | None = None


class Config(Section):
    dataset: Dataset
    mechanism: Mechanism
    contribution: Choice
    aggregation: Aggregation
    scenario: Scenario
    clients: _Clients
    servers: Annotated[int, Field(gt=0, le=_MAX_SERVERS)]
    capacity: Count | list[Annotated[int, Field(ge=0, le=MAX_COUNT)]]
    rounds: Count
    seed: NonNegativeInt
    partition: Partition
    model: Plugin
    training: Training
    economy: Economy
    latency: Latency
    stop: Stop
    chain: Chain
    executor: Executor
    device: Literal["auto", "cpu", "cuda", "mps"]
    precision: Precision
    fast: bool
    out: AbsolutePath | None
    edge_rounds: Count = 1
    reach: PositiveInt | None = None
    topology: Topology = Topology()
    devices: Devices = Devices()
    positions: Positions = Positions()
    availability: Availability = Availability()
    deadline: PositiveFloat | None = None
    quorum: Annotated[Count, Field(strict=True)] | None = None
    late: Literal["drop", "keep"] = "drop"
    staleness_power: NonNegativeFloat = STALENESS_POWER
    tracker: _Tracker = None
    on_round: _Listener = None
    bidding: Bidding = Bidding()
    algorithm: Algorithm = Algorithm()
    server_optimizer: ServerOptimizer = ServerOptimizer()
    compression: Compression = Compression()
    privacy: Privacy = Privacy()
    task: Literal["classification", "regression"] = "classification"
    finetune: Finetune = Finetune()
    metrics: Metrics = None
    test_every: Count = 1

    @classmethod
    def parse(cls, settings: Mapping[str, Any]) -> Self:
        """Check nested settings, and name the first that is wrong."""
        try:
            return cls.model_validate(unbundled(settings))
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def with_data(self, clients: int, kind: str) -> Self:
        """Return the config once the data has said what it is, and how many clients there are."""
        fields = {name: getattr(self, name) for name in self.model_fields_set}
        rate = self.training.learning_rate or usual_rate(kind, self.model, self.finetune.name)
        training = self.training.model_copy(update={"learning_rate": rate})
        return self.parse(fields | {"clients": clients, "training": training})

    @property
    def largest_group(self) -> int:
        """The most clients that one server can have, or 1 until the clients are known."""
        return min(max(self.capacities), self.clients or 1)

    @property
    def capacities(self) -> tuple[int, ...]:
        if isinstance(self.capacity, int):
            return (self.capacity,) * self.servers
        return tuple(self.capacity)

    @property
    def width(self) -> int:
        """The number of servers that a client deals with."""
        return self.reach or self.servers

    def check_pairs(self, width: int, advice: str) -> None:
        """Refuse a market that cannot fit in memory with so many servers for each client."""
        pairs = self.clients * width + self.servers**2 * (self.topology.name == "flat")
        if pairs > (limit := min(_MAX_PAIRS, _memory() // _BYTES_PER_PAIR)):
            raise InputError(
                f"clients={self.clients} and servers={self.servers} make {pairs:,} pairs of about "
                f"{_BYTES_PER_PAIR} bytes each, and this machine holds {limit:,}{advice}"
            )

    @property
    def on_chain(self) -> bool:
        """Whether a contract matches and pays."""
        return self.mechanism.on_chain and self.chain.name in ("embedded", "rpc")

    @property
    def keeps(self) -> bool:
        """Whether a client can be late, and then keeps its seat."""
        return self.late == "keep" and bool(self.quorum or self.deadline)

    @model_validator(mode="after")
    def _check_lateness(self) -> Self:
        if not (self.quorum or self.keeps):
            return self
        if self.quorum and self.quorum > (seats := sum(self.capacities)):
            raise ValueError(f"quorum={self.quorum} is more than the {seats} seats; lower it")
        is_compressed = self.compression.name != "none" or self.compression.function
        obstacles = {
            f"edge_rounds={self.edge_rounds}": (
                self.edge_rounds > 1,
                "a server needs all its clients' updates to begin its next edge round",
            ),
            "topology=flat": (
                self.quorum and self.topology.name == "flat",
                "no top server counts the updates. Use a deadline",
            ),
            "privacy.clip and compression together": (
                self.privacy.clip and is_compressed,
                "the size of one client's update could decide whose updates count",
            ),
        }
        for setting, (is_obstacle, reason) in obstacles.items():
            if is_obstacle:
                key = "quorum" if self.quorum else "late=keep"
                raise ValueError(f"{key} does not go with {setting}: {reason}")
        if self.keeps and self.on_chain:
            raise ValueError(
                f"late=keep does not go with chain={self.chain.name}, which settles every seat in "
                "the round that gave it. Use chain=none or chain=trustchain, or late=drop"
            )
        return self

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        keys = [key for key, kind in KINDS.items() if not kind.mixes]
        single = {f"{key}.function": getattr(self, key).function for key in keys}
        single |= {"model": self.model, "training.loss": self.training.loss}
        for key, value in single.items():
            if isinstance(value, list):
                raise ValueError(only_one(key, references.describe(value)))
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.width > self.servers:
            raise ValueError(f"reach={self.reach} is more than servers={self.servers}; lower it")
        self.check_pairs(self.width, "; lower either, or set a small reach=")
        return self

    @model_validator(mode="after")
    def _check_market(self) -> Self:
        lists = {"capacity": (self.capacity, "servers")}
        for key, weights, side in (
            ("economy.client_weights", self.economy.client_weights, "clients"),
            ("economy.server_weights", self.economy.server_weights, "servers"),
            ("mechanism.server_weights", self.mechanism.server_weights, "servers"),
        ):
            lists |= {f"{key}.{name}": (value, side) for name, value in weights or ()}
        for key, (value, side) in lists.items():
            if isinstance(value, list) and (count := getattr(self, side)) not in (0, len(value)):
                raise ValueError(
                    f"{key} lists {len(value)} values for {count} {side}; "
                    "give one number, or one for each"
                )
        if not any(self.capacities):
            raise ValueError("every capacity is 0; give at least one server a seat")
        if self.economy.min_quote > self.economy.max_quote:
            raise ValueError("economy.min_quote is above economy.max_quote")
        if self.latency.min_ms > self.latency.max_ms:
            raise ValueError("latency.min_ms is above latency.max_ms")
        if self.latency.path and self.positions.are_given:
            raise ValueError(
                "positions does not go with latency.path, as each says how near a client is to a "
                "server; leave one out"
            )
        return self


def usual_rate(kind: str, model: object, finetune: object) -> float:
    """Return the learning rate of a run that sets none."""
    if finetune == "all" and pretrained(model):
        return 5e-5
    # Tables are small, so a round has few steps, and these must be longer.
    return 0.003 if kind == "features" else 0.001


def only_one(key: str, values: Iterable[object]) -> str:
    """Return the complaint about a list where one value belongs."""
    listed = ",".join(map(str, values))
    return f"a run has one {key}, not a list; to compare several, sweep with -m {key}={listed:.80}"


def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Not every system says.
        return _MAX_PAIRS * _BYTES_PER_PAIR


def _explain(failure: ValidationError) -> str:
    errors = failure.errors()
    # Of the alternatives that a key allows, the deepest complaint fits what was given.
    error = max((e for e in errors if e["loc"][:1] == errors[0]["loc"][:1]), key=_depth)
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    key = ".".join(part for part in map(str, error["loc"]) if part.isidentifier())
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}"
    if error["type"] == "missing":
        return f"{key} is not set"
    if isinstance(error["input"], list) and error["type"].endswith(("_type", "literal_error")):
        return only_one(key, error["input"])
    return f"{key}={error['input']!r:.60}: {error['msg'].replace('Input', 'it', 1)}"


def _depth(error: Mapping[str, Any]) -> int:
    return len(error["loc"])
