"""The terms of an exchange, and whether a chain can hold it."""

from dataclasses import dataclass

from scopefl.chain.contracts import mechanism_index
from scopefl.chain.gas import matching_bound
from scopefl.chain.transactions import GAS_CAP
from scopefl.economy import money
from scopefl.errors import InputError

_QUOTE_LIMIT = 2**32 - 1


@dataclass(frozen=True)
class Terms:
    """What an exchange is deployed for. ``smoothing`` is in millionths, ``max_quote`` in wei."""

    mechanism: str
    clients: int
    capacities: tuple[int, ...]
    smoothing: int
    max_quote: int
    rounds: int

    @property
    def servers(self) -> int:
        return len(self.capacities)

    @property
    def members(self) -> int:
        return self.clients + self.servers

    @property
    def escrow(self) -> int:
        """Each server's deposit: the contract's bond for every round, so that it never binds."""
        return self.rounds * min(self.clients, sum(self.capacities)) * self.max_quote

    def constructor_arguments(self, window: int) -> tuple[object, ...]:
        capacities = [min(capacity, self.clients) for capacity in self.capacities]
        mechanism = mechanism_index(self.mechanism)
        return mechanism, self.clients, capacities, self.smoothing, self.max_quote, window


def check_terms(terms: Terms) -> None:
    """Refuse terms that the contract cannot hold, or whose matching might not fit a transaction."""
    mechanism_index(terms.mechanism)
    if min(terms.clients, terms.servers, terms.rounds) < 1 or min(terms.capacities) < 0:
        raise InputError(
            "an exchange needs at least one client, server and round, and no negative capacity"
        )
    if not 0 <= terms.smoothing <= money.ONE:
        raise InputError(f"smoothing must be 0 to {money.ONE:,} millionths, not {terms.smoothing}")
    if not 0 <= terms.max_quote <= _QUOTE_LIMIT:
        raise InputError(
            f"a quote on chain must be 0 to {_QUOTE_LIMIT:,}, not {terms.max_quote:,}: "
            "lower the quotes, or use chain=none"
        )
    gas = matching_bound(terms.mechanism, terms.clients, terms.servers)
    if gas > GAS_CAP:
        raise InputError(
            f"matching {terms.clients:,} clients to {terms.servers:,} servers with "
            f"{terms.mechanism} can take {gas:,} gas, and a transaction may use {GAS_CAP:,}: "
            "use chain=none, which gives the same assignments and rewards, or a smaller market"
        )
