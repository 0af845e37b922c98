"""The settings of quotes, rankings and latencies."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from scopefl.config.fields import AbsolutePath, Section
from scopefl.economy import money

_Weight = NonNegativeFloat | list[NonNegativeFloat]
_Quote = Annotated[int, Field(ge=0, le=65_535)]


class ClientWeights(Section):
    offer: _Weight = Field(0.5, description="The weight of a server's offer.")
    latency: _Weight = Field(0.5, description="The weight of the latency to the server.")


class ServerWeights(Section):
    score: _Weight = Field(1 / 3, description="The weight of a client's score.")
    latency: _Weight = Field(1 / 3, description="The weight of the latency to the client.")
    ask: _Weight = Field(1 / 3, description="The weight of the client's ask.")


class Economy(Section):
    scores: Literal["minmax", "rank"] = Field(
        "minmax", description="How a round's contributions are scaled into scores from 0 to 1."
    )
    smoothing: float = Field(
        0.0, ge=0, lt=1, description="The share of a score that comes from earlier rounds."
    )
    min_quote: _Quote = Field(20, description="The lowest offer or ask that is drawn.")
    max_quote: _Quote = Field(100, description="The highest offer or ask that can be made.")
    budget: Annotated[int, Field(gt=0, le=10**12)] | None = Field(
        None, description="The most that all clients together are paid in one round."
    )
    client_weights: ClientWeights = Field(
        description="What clients rank servers by. A weight is one number, or one for each client."
    )
    server_weights: ServerWeights = Field(
        description="What servers rank clients by. A weight is one number, or one for each server."
    )

    @property
    def fixed_smoothing(self) -> int:
        """``smoothing`` in the fixed-point units that scores are counted in."""
        return round(self.smoothing * money.ONE)


class Latency(Section):
    path: AbsolutePath | None = Field(
        None, description="A file of measured round-trip times, to use in place of random ones."
    )
    min_ms: NonNegativeFloat = Field(100.0, description="The shortest random round-trip time.")
    max_ms: NonNegativeFloat = Field(2000.0, description="The longest random round-trip time.")
    unit: Literal["s", "ms", "us"] | None = Field(
        None, description="The unit of the times in the file."
    )
