"""A member's own way to a real chain, for which it needs no word of the coordinator's."""

from contextlib import closing, suppress
from dataclasses import dataclass, field

from eth_keys.datatypes import PrivateKey

from scopefl.chain.ledger.file import Ledger
from scopefl.chain.nodes.remote import Node
from scopefl.chain.nodes.remote.answers import RejectedError
from scopefl.chain.nodes.remote.rpc import polls
from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.members import UNSIGNED
from scopefl.chain.transactions import Transaction
from scopefl.errors import InputError
from scopefl.flower.setup.party import Party
from scopefl.flower.wire.messages import RefusedError
from scopefl.runfolder.folder import LEDGER
from scopefl.simulation.observer import Notify
from scopefl.simulation.world.services import node_settings


@dataclass(frozen=True)
class _WithKey(NodeSettings):
    """A member's key is in its folder, and not in the environment."""

    key: PrivateKey = field(kw_only=True, repr=False)

    def read_key(self) -> PrivateKey:
        return self.key


@dataclass(frozen=True)
class OwnNode:
    node: Node
    timeout: float

    def confirm(self, transaction: Transaction) -> None:
        """Wait until the node has mined a transaction, since it may be behind the coordinator's."""
        for _ in polls(self.timeout) if transaction.chain_id == self.node.chain_id else ():
            with suppress(RejectedError):
                if (mined := self.node.history.find(transaction)) and mined["status"]:
                    return
        raise RefusedError(
            f"its node on chain {self.node.chain_id} lacks transaction 0x{transaction.hash.hex()}"
        )


def own_node(party: Party) -> OwnNode | None:
    """Return None on the embedded chain, which exists only as its ledger."""
    if (settings := node_settings(party.world.config)) is None:
        return None
    return OwnNode(Node(_WithKey(**vars(settings), key=party.key)), settings.timeout)


def withdraw(party: Party, notify: Notify) -> int:
    """Take the member's balance in a transaction of its own, and return the wei."""
    member, ledger = party.number, Ledger(party.folder / LEDGER)
    if (own := own_node(party)) is None:
        raise InputError("the embedded chain holds no real money, so there is nothing to withdraw")
    with closing(own.node) as node:
        if not ledger.entries:
            raise InputError(f"{party.folder} has no {LEDGER}, so this member has joined no run")
        own.confirm(ledger.transactions[0])
        exchange, entry = party.terms.contract, (member, party.plan.accounts[member], UNSIGNED)
        call = exchange.call(steps.exchange_address(ledger.transactions), "withdraw", [entry])
        node.approve(node.estimate(call), 0, notify)
        return sum(amount for _, _, amount in exchange.events(node.send(call), "Withdrawn"))
