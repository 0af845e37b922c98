"""The settings of quotes, rankings and links."""

from typing import Annotated, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
)

from scopefl.config.fields import AbsolutePath, Quote, Section, Weight
from scopefl.economy import money


class ClientWeights(Section):
    offer: Weight
    latency: Weight


class ServerWeights(Section):
    score: Weight
    latency: Weight
    ask: Weight


class Economy(Section):
    smoothing: Annotated[float, Field(ge=0, lt=1)]
    min_quote: Quote
    max_quote: Quote
    client_weights: ClientWeights
    server_weights: ServerWeights
    scores: Literal["minmax", "rank"] = "minmax"

    @property
    def fixed_smoothing(self) -> int:
        return round(self.smoothing * money.ONE)


class Latency(Section):
    path: AbsolutePath | None
    min_ms: NonNegativeFloat
    max_ms: NonNegativeFloat
    unit: Literal["s", "ms", "us"] | None = None
