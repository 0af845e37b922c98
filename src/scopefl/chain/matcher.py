"""Matching a single market in a smart contract."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from scopefl.chain.errors import OutOfGasError
from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.protocol.contracts import contract, created_address, mechanism_index
from scopefl.chain.protocol.gas import least_matching
from scopefl.chain.protocol.payloads import pack_ranking, unpack_assignment
from scopefl.chain.transactions import GAS_CAP, Call
from scopefl.errors import InputError
from scopefl.matching import Market, Matching
from scopefl.system.messages import redirected

if TYPE_CHECKING:
    from scopefl.chain.nodes.embedded import EmbeddedNode
    from scopefl.chain.nodes.remote_node import Node


@dataclass(frozen=True)
class MatchResult:
    """The result of ``Chain.match``.

    Attributes:
        matching: the contract's matching.
        gas_used: the gas of the whole transaction, calldata included.
    """

    matching: Matching
    gas_used: int


class Chain:
    """A blockchain on which to match markets. Make one with ``embedded`` or ``connect``.

    Args:
        backend: the node, which those two methods provide.
        notify: receives each match's estimated cost on a real node.
    """

    def __init__(
        self, backend: "EmbeddedNode | Node", notify: Callable[[str], None] = print
    ) -> None:
        self._backend = backend
        self._notify = notify
        self._address = b""

    @classmethod
    def embedded(cls) -> Self:
        """Start an EVM in this process.

        Returns:
            A chain on which gas is counted and costs nothing.
        """
        from scopefl.chain.nodes.embedded import EmbeddedNode  # web3 is slow to import

        return cls(EmbeddedNode())

    @classmethod
    def connect(cls, url: str, *, notify: Callable[[str], None] = print, **settings: Any) -> Self:
        """Connect to a real node, and pay with the key in ``SCOPEFL_PRIVATE_KEY``.

        Args:
            url: the node's HTTP address.
            notify: receives each match's estimated cost.
            **settings: any of ``key_env``, ``max_cost``, ``timeout``, ``retries``, ``fees``,
                ``gas_price``, ``confirmations`` and ``chain_id``, as for ``chain=rpc``.
                ``max_cost`` limits all matches together, and is required unless the node is a
                local development chain.

        Returns:
            A chain that sends its matches to that node.
        """
        from scopefl.chain.nodes.remote_node import Node  # web3 is slow to import

        return cls(Node(NodeSettings(url, **settings)), notify)

    def match(self, market: Market, mechanism: str) -> MatchResult:
        """Match a market in one transaction. The first match also deploys the contract.

        Args:
            market: the rankings and capacities.
            mechanism: ``ttc``, ``da`` or ``ias``.

        Returns:
            The matching, and the gas that it used.

        Raises:
            InputError: if the market does not fit in a transaction. That costs nothing.
        """
        from scopefl.chain.nodes.embedded import EmbeddedNode

        matcher = contract("Matcher")
        try:
            data = _encode_market(market, mechanism)
            if not isinstance(self._backend, EmbeddedNode):
                self._approve(self._backend, data, len(market.clients))
            if not self._address:
                self._address = created_address(self._backend.send(matcher.deploy()).transaction)
            receipt = self._backend.send(Call(self._address, data))
        except OutOfGasError as error:
            raise InputError(
                f"a market of {len(market.clients):,} clients and {len(market.servers):,} servers "
                f"does not fit one transaction: {error}. Shorten the rankings, or call "
                f"scopefl.matching.{mechanism}, which gives the same matching"
            ) from None
        [(_, assignment)] = matcher.events(receipt, "Matched")
        return MatchResult(Matching(market, unpack_assignment(assignment)), receipt.gas)

    def close(self) -> None:
        """Close the connection to the node."""
        self._backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _approve(self, node: "Node", data: bytes, clients: int) -> None:
        """Estimate a match's gas, and have the node check it against the budget."""
        from scopefl.chain.nodes.embedded import EmbeddedNode

        if self._address:
            gas = node.estimate(Call(self._address, data))
        else:
            # A node cannot estimate a call before the deployment is paid for, so try it locally.
            trial = EmbeddedNode()
            deployed = trial.send(contract("Matcher").deploy())
            gas = trial.send(Call(created_address(deployed.transaction), data)).gas
            extra = node.surcharges
            # The result fills a slot for every sixteen clients, and one for its length.
            gas += extra.slot * (clients // 16 + 2) + extra.rewrite + extra.read
            gas = max(gas, node.data_floor(data))
            node.check_fit(gas, len(data))
            gas += node.estimate(deployed.transaction.call)
        with redirected(self._notify):
            node.approve(gas, 0)


def _encode_market(market: Market, mechanism: str) -> bytes:
    """Return the calldata for a match. A market that surely cannot fit is refused."""
    index = mechanism_index(mechanism)
    clients, servers = len(market.clients), len(market.servers)
    _refuse_above_cap(least_matching(clients, servers, 0))
    preferences = [pack_ranking(market.preference_row(i)) for i in range(clients)]
    priorities = [pack_ranking(market.priority_row(j)) for j in range(servers)]
    _refuse_above_cap(least_matching(clients, servers, sum(map(len, priorities)) // 2))
    capacities = [int(capacity) for capacity in market.capacities]
    return (
        contract("Matcher")
        .call(b"", "matchMarket", index, preferences, priorities, capacities)
        .data
    )


def _refuse_above_cap(gas: int) -> None:
    if gas > GAS_CAP:
        raise OutOfGasError(f"it needs at least {gas:,} gas, and the cap is {GAS_CAP:,}")
