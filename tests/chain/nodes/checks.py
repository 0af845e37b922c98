"""What must hold after a run on a node, whatever the node did to it."""

from dataclasses import replace

from scopefl.chain.evm_ledger import Ledger, replay
from scopefl.chain.protocol.steps import round_steps
from tests.chain.markets import TERMS, play, play_locally, without_gas
from tests.chain.nodes.servers import rpc

SHORT = replace(TERMS, rounds=1)


def sent(url, account):
    return int(rpc(url, "eth_getTransactionCount", account.address, "pending"), 16)


def assert_whole(ledger, url, account, others=0):
    """The ledger replays, is a whole run as the chain has it, and is all that was paid for."""
    read = Ledger(ledger)
    terms = read.header.terms
    transactions = 3 + len(round_steps(terms)) * terms.rounds
    assert len(replay(read, read.header).receipts) == sent(url, account) - others == transactions
    assert list(ledger.parent.iterdir()) == [ledger]
    for entry in read.entries:
        mined = rpc(url, "eth_getTransactionReceipt", "0x" + entry.transaction.hash.hex())
        block, gas, price = (
            int(mined[name], 16) for name in ("blockNumber", "gasUsed", "effectiveGasPrice")
        )
        assert (entry.block, entry.fee) == (block, gas * price)


def assert_plays(ledger, node, url, account, terms=SHORT):
    """Play through ``node``, and check the result on the node at ``url`` that is behind it."""
    assert without_gas(play(ledger, terms, node=node)) == play_locally(terms)
    assert_whole(ledger, url, account)
