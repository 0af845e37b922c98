"""The energy that a client spends on computing and on its radio."""

import math
from collections.abc import Iterable

from scopefl.network.devices import Devices
from scopefl.network.radio import Times


def joules(devices: Devices, client: int, trips: Iterable[Times], until: float = math.inf) -> float:
    """Return the energy of trips that follow one another, up to some time. Waiting is free.

    The radio draws its power for as long as a transfer is under way. So a weak signal or a busy
    server costs energy as well as time.
    """
    computing = on_air = 0.0
    for times in trips:
        received, computed, ready, done = (max(min(time, until), 0) for time in times)
        computing, on_air = computing + computed - received, on_air + received + done - ready
        until -= times.done
    return float(devices.compute_watts[client] * computing + devices.radio_watts[client] * on_air)
