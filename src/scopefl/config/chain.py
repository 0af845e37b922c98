"""The settings of the chain."""

from typing import Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from scopefl.config.fields import Section
from scopefl.system.credentials import is_variable_name


class Chain(Section):
    name: Literal["embedded", "rpc", "trustchain", "none"]
    sealed: bool = False
    url: str | None = Field(None, repr=False)
    key_env: str | None = None
    max_cost: NonNegativeFloat | None = None
    fees: Literal["auto", "eip1559", "legacy"] | None = None
    gas_price: NonNegativeInt | None = None
    timeout: PositiveFloat | None = None
    retries: NonNegativeInt | None = None
    window: PositiveInt | None = None
    confirmations: PositiveInt = 1
    chain_id: PositiveInt | None = None

    @model_validator(mode="after")
    def _check_key_env(self) -> Self:
        if self.key_env and not is_variable_name(self.key_env):
            raise ValueError("chain.key_env takes the name of a variable, never the key itself")
        return self
