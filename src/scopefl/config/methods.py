"""The choice of a method of each kind."""

from typing import Any, Literal, Self

from pydantic import ConfigDict, model_validator

from scopefl.config.economy import ServerWeights
from scopefl.config.fields import Plugin, Section, Share
from scopefl.config.releases import FLOAT_OPTIONS


class Choice(Section):
    """Without a ``function``, ``name`` is a built-in method. Further keys are its options."""

    model_config = ConfigDict(extra="allow")

    name: str
    function: Plugin = None

    @model_validator(mode="before")
    @classmethod
    def _as_first_stored(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = given.keys() & FLOAT_OPTIONS
        return given | {key: float(given[key]) for key in keys if type(given[key]) is int}


class Mechanism(Choice):
    on_chain: bool
    server_weights: ServerWeights | None = None


class Bidding(Choice):
    name: str = "paper"


class Algorithm(Choice):
    name: str = "plain"


class Compression(Choice):
    name: str = "none"


class ServerOptimizer(Choice):
    name: str = "none"


class Aggregation(Choice):
    at: Literal["top", "edge"] = "top"


class Scenario(Choice):
    """``function`` may list several behaviours, which then share the ``fraction`` evenly."""

    fraction: Share

    @model_validator(mode="after")
    def _check_fraction(self) -> Self:
        if self.name == "honest" and self.function is None and self.fraction:
            raise ValueError("scenario.fraction needs a scenario, such as scenario=label_flip")
        return self
