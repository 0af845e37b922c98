"""The sections that choose a method of each kind."""

from typing import Literal

from pydantic import ConfigDict, Field

from scopefl.config.economy import ServerWeights
from scopefl.config.fields import Plugin, Section, Share

_NAME = "The built-in method, or the label of the method in `function`."


class Choice(Section):
    """The choice of a method. Any further key of the section is an option of that method."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(description=_NAME)
    function: Plugin = Field(
        None, description="The method's function: a built-in name, `FILE.py:NAME` or `MODULE:NAME`."
    )


class Mechanism(Choice):
    on_chain: bool = Field(
        False, description="Whether a contract matches in the selector's place, on an EVM chain."
    )
    server_weights: ServerWeights | None = Field(
        None, description="What this method's servers rank by, in place of the economy's weights."
    )


class Bidding(Choice):
    """``function`` may list several biddings, which are applied one after another."""

    name: str = Field("paper", description=_NAME)


class Aggregation(Choice):
    name: str = Field("fedavg", description=_NAME)
    at: Literal["top", "edge"] = Field(
        "top",
        description="Where the aggregator runs: at the global server, or at each edge server.",
    )


class Algorithm(Choice):
    name: str = Field("plain", description=_NAME)


class Compression(Choice):
    name: str = Field("none", description=_NAME)


class ServerOptimizer(Choice):
    name: str = Field("none", description=_NAME)


class Payment(Choice):
    name: str = Field("agreed", description=_NAME)


class Costs(Choice):
    name: str = Field("paper", description=_NAME)


class Strategy(Choice):
    name: str = Field("truthful", description=_NAME)
    fraction: Share = Field(1.0, description="The share of the clients who follow the strategy.")
    practice: int = Field(
        0,
        ge=0,
        le=1_000_000,
        description="The rounds that clients practise before the run, in a market without "
        "training.",
    )


class Scenario(Choice):
    """``function`` may list several behaviours, which then share the ``fraction`` evenly."""

    fraction: Share = Field(0.3, description="The share of the clients who have the behaviour.")
