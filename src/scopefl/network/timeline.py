"""Values that change over simulated time, as a trace gives them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# The clock is a sum of many rounds, and so may fall just short of a time that it should reach.
_ROUNDING_SECONDS = 1e-6


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rows of a trace, sorted by device and then by time.

    Attributes:
        times: each row's, in seconds.
        values: each row's, with a column for each quantity.
        firsts: the first row of each device.
        devices: the device of each client. Clients who drew from a population may share one.
    """

    times: Floats
    values: Floats
    firsts: Indices
    devices: Indices

    @classmethod
    def of(cls, owners: ArrayLike, times: Floats, values: Floats, devices: ArrayLike) -> Self:
        """Sort a trace's rows. ``owners`` has each row's device, and these count from 0."""
        owners = np.asarray(owners)
        order = np.lexsort((times, owners))
        firsts = np.unique(owners[order], return_index=True)[1]
        return cls(times[order], values[order], firsts, np.asarray(devices, np.intp))

    def with_values(self, values: Floats) -> Self:
        """Return the same rows with other values."""
        return replace(self, values=values)

    def of_clients_only(self) -> Self:
        """Return a timeline in which each client has rows of its own, and no others are left."""
        by_device = np.split(np.arange(len(self.times)), self.firsts[1:])
        rows = np.concatenate([by_device[device] for device in self.devices])
        clients = np.arange(len(self.devices))
        owners = np.repeat(clients, [len(by_device[device]) for device in self.devices])
        return self.of(owners, self.times[rows], self.values[rows], clients)

    def rows_at(self, seconds: float) -> tuple[Indices, Indices]:
        """Return each client's latest row at a time, and its next.

        The first row stands in for the latest if there is none, and the last for the next.
        """
        is_past = self.times <= seconds + _ROUNDING_SECONDS
        following = self.firsts + np.add.reduceat(is_past, self.firsts, dtype=np.intp)
        lasts = np.append(self.firsts[1:], len(self.times)) - 1
        latest = np.maximum(following - 1, self.firsts)
        return latest[self.devices], np.minimum(following, lasts)[self.devices]

    def latest(self, seconds: float) -> Floats:
        """Return each client's values at a time, where a row holds until the next."""
        return self.values[self.rows_at(seconds)[0]]

    def interpolated(self, seconds: float) -> Floats:
        """Return each client's values at a time, where they go straight from row to row."""
        before, after = self.rows_at(seconds)
        span = self.times[after] - self.times[before]
        share = (seconds - self.times[before]) / np.where(span > 0, span, np.inf)
        change = self.values[after] - self.values[before]
        return np.asarray(self.values[before] + share.clip(0, 1)[:, None] * change)


@dataclass(frozen=True, eq=False)
class Spells:
    """When each client is available.

    Attributes:
        timeline: a row for each spell, whose time is its start and whose one value is its end.
            A client's spells neither overlap nor touch.
    """

    timeline: Timeline

    def seconds_left(self, seconds: float) -> Floats:
        """Return how long each client stays from a time on. It is 0 for one who is away."""
        rows, now = self.timeline.rows_at(seconds)[0], seconds + _ROUNDING_SECONDS
        starts, ends = self.timeline.times[rows], self.timeline.values[rows, 0]
        return np.where((starts <= now) & (now < ends), ends - seconds, 0)

    def seconds_to_next(self, seconds: float) -> float:
        """Return how long it is until any client's next spell starts, or infinity."""
        starts = self.timeline.times[self.timeline.rows_at(seconds)[1]]
        return float(starts[starts > seconds + _ROUNDING_SECONDS].min(initial=np.inf) - seconds)
