"""How fast each client computes and sends, and in which rounds it is there."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.network.timeline import Floats, Spells, Timeline
from scopefl.network.transfers import Times
from scopefl.system.messages import warn
from scopefl.system.seeding import stream

MAX_WATTS = 10**6
_SECONDS_A_YEAR = 365 * 24 * 3600


@dataclass(frozen=True)
class Devices:
    """The clients' devices. Each array has an entry for each client.

    Attributes:
        seconds_per_example: the time of one forward pass.
        mbps: megabits a second, for downloads and, without ``upload_mbps``, for uploads.
        offline: the chance of missing any one round.
        joins: the first round in which the client is there.
        leaves: the first round in which it is gone for good, or infinity.
        compute_watts: drawn while it computes, and ``radio_watts`` while it sends or receives.
        trace: the attributes that ``traced`` names, over time, if they change.
        spells: when each is available, if a trace says so.
        stays: the seconds from now for which each is still available, likewise.
        cost: what a round costs the client, if a table gives that. A blank cell is NaN.
    """

    seconds_per_example: Floats
    mbps: Floats
    offline: Floats
    joins: Floats
    leaves: Floats
    compute_watts: Floats
    radio_watts: Floats
    upload_mbps: Floats | None = None
    trace: Timeline | None = None
    traced: tuple[str, ...] = ()
    spells: Spells | None = None
    stays: Floats | None = None
    cost: Floats | None = None

    def at(self, seconds: float) -> Self:
        """Return the devices as their traces have them at a simulated time."""
        changes: dict[str, Any] = {}
        if self.trace:
            changes |= zip(self.traced, self.trace.latest(seconds).T, strict=True)
        if self.spells:
            changes["stays"] = self.spells.seconds_left(seconds)
        return replace(self, **changes)

    def online(self, seed: int, number: int) -> NDArray[np.bool_]:
        """Return whether each client is there in the round with this ``number``."""
        draws = stream(seed, "online", number).random(len(self.offline))
        online = (draws >= self.offline) & (self.joins <= number) & (number < self.leaves)
        return online if self.stays is None else online & (self.stays > 0)

    def joules(self, client: int, trips: Iterable[Times], until: float = math.inf) -> float:
        """Return the energy of a client's trips, one after another, up to some time.

        Waiting is free. The radio draws its power for as long as a transfer is under way, so a weak
        signal or a busy server costs energy as well as time.
        """
        computing = on_air = 0.0
        for times in trips:
            received, computed, ready, done = (max(min(time, until), 0) for time in times)
            computing, on_air = computing + computed - received, on_air + received + done - ready
            until -= times.done
        return float(self.compute_watts[client] * computing + self.radio_watts[client] * on_air)


def check_slowest(seconds: float, rounds: int) -> None:
    """Refuse, or warn of, a round that would wait so many ``seconds`` for its slowest client."""
    fix = "check devices.sigma, the other keys of the network, and the units in their files"
    if not math.isfinite(seconds * rounds):
        raise InputError(f"the slowest client needs more time than a number can hold: {fix}")
    if seconds > _SECONDS_A_YEAR:
        years = seconds / _SECONDS_A_YEAR
        warn(f"the slowest client needs {years:.3g} simulated years for one round: {fix}")
