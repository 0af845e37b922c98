"""The settings of the hierarchy, the devices, and where and when clients are there."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from scopefl.config.fields import AbsolutePath, Section, Share
from scopefl.network.devices import MAX_WATTS

# A number ends at about exp(709), and a draw may be seven deviations out.
_MAX_SIGMA = 100
_MAX_METRES = 10**6
_Watts = Annotated[float, Field(ge=0, le=MAX_WATTS)]

STALENESS_POWER = 0.5
"""FedBuff's."""


class Topology(Section):
    name: Literal["two_tier", "flat"] = Field(
        "two_tier",
        description="With `flat` there is no global server, and edge servers average with their "
        "neighbours.",
    )
    neighbours: PositiveInt | None = Field(
        None, description="Under `flat`, how many of its nearest servers each one links to."
    )


class Devices(Section):
    name: str = Field(
        "equal",
        description="Whether all clients' devices are equal, or drawn at random.",
    )
    path: AbsolutePath | None = Field(None, description="Your own table of the clients' devices.")
    seconds_per_example: NonNegativeFloat = Field(
        0.005, description="A client's time for a forward pass. Training takes three times that."
    )
    server_seconds_per_example: NonNegativeFloat = Field(
        0.0,
        description="A server's time for a forward pass, when it values updates or trains. "
        "At 0, as in the paper, that work is free.",
    )
    mbps: PositiveFloat = Field(20.0, description="A client's bandwidth each way, in Mbit/s.")
    server_mbps: PositiveFloat = Field(
        1000.0, description="The bandwidth from an edge server to the other servers, in Mbit/s."
    )
    shared_mbps: PositiveFloat | None = Field(
        None, description="The bandwidth that all clients of one server share, in Mbit/s."
    )
    sigma: NonNegativeFloat = Field(
        0.0, description="The sigma of the lognormal speeds and bandwidths."
    )
    compute_watts: _Watts = Field(2.0, description="A client's power while it computes.")
    radio_watts: _Watts = Field(1.0, description="A client's power while it sends or receives.")

    @field_validator("sigma")
    @classmethod
    def _check_sigma(cls, sigma: float) -> float:
        if sigma > _MAX_SIGMA:
            raise ValueError(
                f"devices.sigma={sigma:g} spreads speeds further than a number can hold. It "
                "is the deviation of their logarithms: at 0.6, one client in six is 1.8 times "
                "slower than the median, or more"
            )
        return sigma


class Positions(Section):
    name: Literal["none", "random"] = Field(
        "none", description="With `random`, clients and servers are placed at random on a square."
    )
    clients: AbsolutePath | None = Field(None, description="A table of the clients' positions.")
    servers: AbsolutePath | None = Field(None, description="A table of the servers' positions.")
    range: PositiveFloat | None = Field(
        None, description="The most metres over which a client reaches a server."
    )
    speed: float = Field(
        0.0, ge=0, le=_MAX_METRES, description="The metres that a client moves in a second."
    )
    # The default is the spacing of ITU-R's urban micro cells.
    spacing: float = Field(
        200.0,
        gt=0,
        le=_MAX_METRES,
        description="The side, in metres, of each server's share of the random square.",
    )

    @property
    def are_given(self) -> bool:
        """Whether clients and servers have positions."""
        return bool(self.name == "random" or self.clients or self.servers)


class Change(Section):
    fraction: Share = Field(default=0.0, description="The share of the clients, drawn at random.")
    round: PositiveInt | None = Field(
        default=None, description="The round in which these clients join or leave."
    )


class Availability(Section):
    path: AbsolutePath | None = Field(
        None, description="A table of when each client is available: client,start,end in seconds."
    )
    offline: Share = Field(0.0, description="Each client's chance of being offline in a round.")
    join: Change = Field(Change(), description="Clients that are offline before some round.")
    leave: Change = Field(Change(), description="Clients that are offline from some round on.")
