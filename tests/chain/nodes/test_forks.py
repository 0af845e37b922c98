"""Limits and prices that differ between forks, on Hardhat."""

import re
from contextlib import closing
from dataclasses import replace

import pytest
from benchmarks.gas import square_market

from scopefl.chain import Chain
from scopefl.chain.errors import OutOfGasError, RevertError
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import NodeSettings
from scopefl.chain.nodes.costs import Surcharges
from scopefl.chain.nodes.remote_node import Node
from scopefl.chain.protocol.contracts import created_address
from scopefl.chain.transactions import GAS_CAP, Call
from scopefl.errors import InputError
from tests.chain.markets import TERMS, play, play_locally, without_gas
from tests.chain.nodes.checks import SHORT, assert_whole, sent
from tests.chain.nodes.servers import hardhat, needs, rpc


@pytest.fixture(scope="module")
def networks():
    needs("SCOPEFL_TEST_HARDHAT")
    with hardhat("osaka") as osaka, hardhat("amsterdam") as amsterdam:
        yield {"osaka": osaka, "amsterdam": amsterdam}


@pytest.fixture
def urls(networks, account):
    for url in networks.values():
        rpc(url, "hardhat_setBalance", account.address, hex(10**20))
    return networks


def announced_gas(notice):
    return int(re.search(r"\(([\d,]+) gas", notice)[1].replace(",", ""))


@pytest.mark.parametrize(
    ("fork", "change"),
    [("osaka", {}), ("amsterdam", {}), ("amsterdam", {"mechanism": "auction", "sealed": True})],
)
def test_a_run_keeps_within_its_estimate(urls, account, ledger, messages, fork, change):
    terms = replace(TERMS, clients=50, capacities=(4,) * 10, rounds=2, **change)
    played = play(ledger, terms, node=NodeSettings(urls[fork]))
    assert without_gas(played) == play_locally(terms)
    assert_whole(ledger, urls[fork], account)
    entries = Ledger(ledger).entries
    used = sum(entry.gas for entry in entries)
    assert used <= announced_gas(messages[0]) <= 1.4 * used
    assert (entries[0].gas > GAS_CAP) == (fork == "amsterdam")


def test_a_budget_for_older_prices_is_refused_before_anything_is_paid(urls, account, ledger):
    price = 2 * 10**9
    node = NodeSettings(urls["amsterdam"], gas_price=price, fees="legacy", max_cost=0.02)
    with pytest.raises(InputError, match=r"max_cost=0\.02 leaves") as refusal:
        play(ledger, SHORT, node=node)
    assert sent(urls["amsterdam"], account) == 0
    enough = float(re.search(r"raise it to ([\d.]+)", str(refusal.value))[1])
    play(ledger, SHORT, node=replace(node, max_cost=enough))
    assert 0.02 < sum(entry.fee for entry in Ledger(ledger).entries) / 1e18 <= enough


def test_a_single_match_keeps_within_its_estimate(urls, account):
    shown, url = [], urls["amsterdam"]
    with Chain.connect(url, notify=shown.append, gas_price=10**10, fees="legacy") as chain:
        chain.match(square_market("random", 60), "ttc")
    used = (10**20 - int(rpc(url, "eth_getBalance", account.address, "latest"), 16)) // 10**10
    assert used <= announced_gas(shown[0]) <= 1.3 * used


def test_the_surcharges_are_those_that_the_forks_specify(urls, url):
    for address in (url, urls["osaka"]):
        assert Node(NodeSettings(address)).surcharges == Surcharges(0, 0, 0, 0)
    # EIP-8037 has 1,530 gas a byte, 64 bytes for a slot and 120 for an account.
    found = Node(NodeSettings(urls["amsterdam"])).surcharges
    assert found.slot == 64 * 1_530 + 2_900 - 20_000
    assert found.account == pytest.approx(120 * 1_530 - 25_000, rel=0.02)


def test_the_cap_on_a_transaction_is_the_nodes(urls):
    Node(NodeSettings(urls["amsterdam"])).check_computation(GAS_CAP + 1)
    node = Node(NodeSettings(urls["osaka"]))
    with pytest.raises(OutOfGasError, match="caps a transaction below that"):
        node.check_computation(GAS_CAP + 1)
    # Memory for 88,000 words takes 15.4 M gas, which fits the cap, though not with our margin.
    greedy = Call(b"", bytes.fromhex(f"62{88_000 * 32:06x}51"))
    assert node.send(greedy).transaction.gas_limit == GAS_CAP


def test_hardhats_failures_keep_their_causes(urls):
    with closing(Node(NodeSettings(urls["osaka"]))) as node:
        with pytest.raises(OutOfGasError, match="answered: Transaction ran out of gas"):
            node.estimate(Call(b"", bytes.fromhex("63ffffffff51")))
        with pytest.raises(RevertError, match="invalid opcode"):
            node.estimate(Call(b"", b"\xfe"))
        address = created_address(node.send(SHORT.deployment(600)).transaction)
        with pytest.raises(RevertError, match=r"WrongStep\(\)"):
            node.estimate(SHORT.contract.call(address, "settleRound", [], []))
