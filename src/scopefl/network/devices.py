"""How fast each client computes and sends, and in which rounds it is there."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.system.messages import warn
from scopefl.system.seeding import stream

MAX_WATTS = 10**6
_SECONDS_A_YEAR = 365 * 24 * 3600


@dataclass(frozen=True)
class Devices:
    """The clients' devices. Each array has an entry for each client.

    Attributes:
        seconds_per_example: of a forward pass.
        mbps: megabits a second, for downloads and, without ``upload_mbps``, for uploads.
        offline: the chance of missing any one round.
        joins: the first round in which the client is there.
        leaves: the first round in which it is gone for good, or infinity.
        compute_watts: drawn while it computes, and ``radio_watts`` while it sends or receives.
    """

    seconds_per_example: NDArray[np.float64]
    mbps: NDArray[np.float64]
    offline: NDArray[np.float64]
    joins: NDArray[np.float64]
    leaves: NDArray[np.float64]
    compute_watts: NDArray[np.float64]
    radio_watts: NDArray[np.float64]
    upload_mbps: NDArray[np.float64] | None = None

    def online(self, seed: int, number: int) -> NDArray[np.bool_]:
        """Return whether each client is there in the round with this ``number``."""
        draws = stream(seed, "online", number).random(len(self.offline))
        return (draws >= self.offline) & (self.joins <= number) & (number < self.leaves)


def check_slowest(seconds: float, rounds: int) -> None:
    """Refuse, or warn of, a round that would wait so many ``seconds`` for its slowest client."""
    fix = "check devices.sigma, the other keys of the network, and the units in their files"
    if not math.isfinite(seconds * rounds):
        raise InputError(f"the slowest client needs more time than a number can hold: {fix}")
    if seconds > _SECONDS_A_YEAR:
        years = seconds / _SECONDS_A_YEAR
        warn(f"the slowest client needs {years:.3g} simulated years for one round: {fix}")
