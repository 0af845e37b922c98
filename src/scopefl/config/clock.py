"""The settings of the hierarchy, the devices, and where and when clients are there."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from scopefl.config.fields import AbsolutePath, Section, Share
from scopefl.network.devices import MAX_WATTS

# A number ends at about exp(709), and a draw may be seven deviations out.
_MAX_SIGMA = 100
_MAX_METRES = 10**6
_Watts = Annotated[float, Field(ge=0, le=MAX_WATTS)]

STALENESS_POWER = 0.5
"""FedBuff's."""


class Topology(Section):
    name: Literal["two_tier", "flat"] = "two_tier"
    neighbours: PositiveInt | None = None

    @model_validator(mode="after")
    def _check_neighbours(self) -> Self:
        if (self.name == "flat") != (self.neighbours is not None):
            raise ValueError("topology=flat needs topology.neighbours, and two_tier has none")
        return self


class Devices(Section):
    name: str = "equal"
    path: AbsolutePath | None = None
    seconds_per_example: NonNegativeFloat = 0.005
    mbps: PositiveFloat = 20.0
    server_mbps: PositiveFloat = 1000.0
    shared_mbps: PositiveFloat | None = None
    sigma: NonNegativeFloat = 0.0
    compute_watts: _Watts = 2.0
    radio_watts: _Watts = 1.0

    @model_validator(mode="after")
    def _check_sigma(self) -> Self:
        if self.sigma > _MAX_SIGMA:
            raise ValueError(
                f"devices.sigma={self.sigma:g} spreads speeds further than a number can hold. It "
                "is the deviation of their logarithms: at 0.6, one client in six is 1.8 times "
                "slower than the median, or more"
            )
        return self


class Positions(Section):
    """Lengths are in metres. The default ``spacing`` is that of ITU-R's urban micro cells."""

    name: Literal["none", "random"] = "none"
    clients: AbsolutePath | None = None
    servers: AbsolutePath | None = None
    range: PositiveFloat | None = None
    speed: Annotated[float, Field(ge=0, le=_MAX_METRES)] = 0.0
    spacing: Annotated[float, Field(gt=0, le=_MAX_METRES)] = 200.0

    @property
    def are_given(self) -> bool:
        return bool(self.name == "random" or self.clients or self.servers)

    @model_validator(mode="after")
    def _check_use(self) -> Self:
        for key in () if self.are_given else ("range", "speed", "spacing"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(
                    f"positions.{key} needs positions: add positions=random, or give the files "
                    "positions.clients and positions.servers"
                )
        return self


class Change(Section):
    """A share of the clients, drawn by lot, and the round in which they come or go."""

    fraction: Share = 0.0
    round: PositiveInt | None = None


class Availability(Section):
    offline: Share = 0.0
    join: Change = Change()
    leave: Change = Change()

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        for name, change in (("join", self.join), ("leave", self.leave)):
            if bool(change.fraction) != bool(change.round):
                raise ValueError(
                    f"give both availability.{name}.fraction and its .round, or neither"
                )
        return self
