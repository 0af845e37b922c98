"""The settings of a run, typed and checked. Their defaults are in ``configs/``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from scopefl.contribution.sampled import smallest_budget
from scopefl.credentials import is_variable_name
from scopefl.economy import money
from scopefl.errors import InputError
from scopefl.simulation import plugins

MAX_EXACT_CAPACITY = 10

_Share = Annotated[float, Field(ge=0, le=1)]
_Weight = NonNegativeFloat | list[NonNegativeFloat]
_Quote = Annotated[int, Field(ge=0, le=65_535)]
# Absolute, so that a run can be resumed from another folder.
_Path = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
_Plugin = Annotated[Any, BeforeValidator(plugins.anchor), PlainSerializer(plugins.describe)]


class _Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class Dataset(_Section):
    name: str
    path: _Path | None
    train_size: PositiveInt | None
    validation_size: PositiveInt
    function: _Plugin = None
    image_size: PositiveInt | None = None


class Partition(_Section):
    name: Literal["dirichlet", "iid"]
    alpha: PositiveFloat


class Training(_Section):
    optimizer: Literal["adam", "sgd"]
    learning_rate: PositiveFloat
    decay: Annotated[float, Field(gt=0, le=1)]
    momentum: Annotated[float, Field(ge=0, lt=1)]
    epochs: PositiveInt
    batch_size: PositiveInt
    proximal: NonNegativeFloat


class ClientWeights(_Section):
    offer: _Weight
    latency: _Weight


class ServerWeights(_Section):
    score: _Weight
    latency: _Weight
    ask: _Weight


class Economy(_Section):
    smoothing: Annotated[float, Field(ge=0, lt=1)]
    min_quote: _Quote
    max_quote: _Quote
    client_weights: ClientWeights
    server_weights: ServerWeights

    @property
    def fixed_smoothing(self) -> int:
        return round(self.smoothing * money.ONE)


class Latency(_Section):
    path: _Path | None
    min_ms: NonNegativeFloat
    max_ms: NonNegativeFloat


class Mechanism(_Section):
    name: str
    function: _Plugin
    on_chain: bool
    server_weights: ServerWeights | None = None


class Contribution(_Section):
    name: str
    function: _Plugin = None
    budget: PositiveInt = 0
    tolerance: NonNegativeFloat = 0


class Aggregation(_Section):
    name: Literal["size", "contribution"]
    power: Annotated[float, Field(ge=0, le=16)] = 0


class Chain(_Section):
    name: Literal["embedded", "rpc", "none"]
    url: str | None = Field(None, repr=False)
    key_env: str | None = None
    max_cost: NonNegativeFloat | None = None
    fees: Literal["auto", "eip1559", "legacy"] | None = None
    gas_price: NonNegativeInt | None = None
    timeout: PositiveFloat | None = None
    retries: NonNegativeInt | None = None
    window: PositiveInt | None = None

    @model_validator(mode="after")
    def _check_key_env(self) -> Self:
        if self.key_env and not is_variable_name(self.key_env):
            raise ValueError("chain.key_env takes the name of a variable, never the key itself")
        return self


class Executor(_Section):
    name: Literal["local", "dask"]
    workers: PositiveInt | None
    address: str | None = None
    timeout: PositiveFloat = 60


class Scenario(_Section):
    name: Literal["honest", "label_flip", "noisy_data", "free_riders", "dropouts", "strategic"]
    fraction: _Share
    noise: NonNegativeFloat = 0
    ask_factor: NonNegativeFloat = 1

    @model_validator(mode="after")
    def _check_fraction(self) -> Self:
        if self.name == "honest" and self.fraction:
            raise ValueError("scenario.fraction needs a scenario, such as scenario=label_flip")
        return self


class Stop(_Section):
    accuracy: _Share | None
    patience: PositiveInt | None


class Config(_Section):
    dataset: Dataset
    mechanism: Mechanism
    contribution: Contribution
    aggregation: Aggregation
    scenario: Scenario
    clients: PositiveInt
    servers: PositiveInt
    capacity: PositiveInt | list[NonNegativeInt]
    rounds: PositiveInt
    seed: NonNegativeInt
    partition: Partition
    model: _Plugin
    training: Training
    economy: Economy
    latency: Latency
    stop: Stop
    chain: Chain
    executor: Executor
    device: Literal["auto", "cpu", "cuda", "mps"]
    precision: Literal["float32", "bfloat16"]
    fast: bool
    out: _Path | None

    @classmethod
    def parse(cls, settings: Mapping[str, Any]) -> Self:
        """Check nested settings, and name the first that is wrong."""
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    @property
    def capacities(self) -> tuple[int, ...]:
        if isinstance(self.capacity, int):
            return (self.capacity,) * self.servers
        return tuple(self.capacity)

    @property
    def on_chain(self) -> bool:
        return self.mechanism.on_chain and self.chain.name != "none"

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
            if isinstance(value, list) and len(value) != (count := getattr(self, side)):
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
        return self

    @model_validator(mode="after")
    def _check_valuation(self) -> Self:
        group, measure = min(max(self.capacities), self.clients), self.contribution
        if measure.name == "shapley" and group > MAX_EXACT_CAPACITY:
            raise ValueError(
                f"exact Shapley values at capacity {group} need 2^{group} models per server and "
                f"round, and the limit is capacity {MAX_EXACT_CAPACITY}; "
                "use contribution=gtg_shapley"
            )
        if measure.name == "gtg_shapley" and measure.budget < smallest_budget(group):
            raise ValueError(
                f"contribution.budget={measure.budget} is too small for capacity {group}; "
                f"give at least {smallest_budget(group)}"
            )
        return self

    @model_validator(mode="after")
    def _check_mechanism(self) -> Self:
        if self.mechanism.on_chain and self.mechanism.function not in ("ttc", "da", "ias"):
            raise ValueError(
                "only ttc, da and ias run on chain; for your own function use mechanism=custom"
            )
        return self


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
    return f"{key}={error['input']!r:.60}: {error['msg'].replace('Input', 'it', 1)}"


def _depth(error: Mapping[str, Any]) -> int:
    return len(error["loc"])
