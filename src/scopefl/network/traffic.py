"""How many bytes a round sends."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Payload(NamedTuple):
    """How a client's transfers differ from one whole model each way, in bytes.

    Attributes:
        down: extra, once a round.
        up: extra, with each update. Its server passes as much on.
        saved: by compressing each update. Its server's mean is whole again.
    """

    down: int = 0
    up: int = 0
    saved: int = 0


class Traffic(NamedTuple):
    """How a finished round's transfers differed from whole models, summed over its edge rounds."""

    down: int = 0
    up: Mapping[int, int] = {}
    saved: Mapping[int, int] = {}

    def without(self, clients: Collection[int]) -> "Traffic":
        """Return the traffic without the uploads of some clients."""
        up, saved = ({c: n for c, n in each.items() if c not in clients} for each in self[1:])
        return Traffic(self.down, up, saved)


_WHOLE = Payload()


@dataclass(frozen=True)
class Route:
    """The way that models take, from the global server to the clients and back.

    Attributes:
        neighbours: each server's, if there is no global server.
        forwards: whether a server passes on each client's update, and not just their mean.
        payload: what every client is expected to get and send.
    """

    model_bytes: int
    edge_rounds: int = 1
    neighbours: Sequence[Sequence[int]] | None = None
    forwards: bool = False
    payload: Payload = _WHOLE

    def payload_of(self, client: int, traffic: Traffic) -> Payload:
        """Return what a client sent in an average edge round."""
        up, saved = (each.get(client, 0) // self.edge_rounds for each in traffic[1:])
        return Payload(traffic.down, up, saved)

    def passed_on(self, payload: Payload) -> int:
        """Return the size of a server's mean, or of one update that it forwards."""
        # A single update is forwarded as it came, but a sum of several is whole.
        is_as_it_came = self.forwards and self.edge_rounds == 1 and self.neighbours is None
        return self.model_bytes + payload.up - (payload.saved if is_as_it_came else 0)

    def edge_bytes(self, seated: int, probed: int, sent: int, traffic: Traffic) -> int:
        """Count the bytes below the servers, from how many clients did what."""
        models = seated + probed + (2 * self.edge_rounds - 1) * sent
        extra = seated * traffic.down + sum(traffic.up.values()) - sum(traffic.saved.values())
        return models * self.model_bytes + extra

    def top_bytes(self, senders: Mapping[int, Collection[int]], traffic: Traffic) -> int:
        """Count the bytes above the servers. ``senders`` has every server that took part."""
        total = 0
        for server, clients in senders.items():
            sizes = [self.passed_on(self.payload_of(client, traffic)) for client in clients]
            sent = sum(sizes) if self.forwards else max(sizes, default=0)
            if self.neighbours is None:
                total += self.model_bytes + traffic.down + sent
            else:
                total += sent * len(self.neighbours[server])
        return total
