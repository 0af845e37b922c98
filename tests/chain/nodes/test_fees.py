"""What is offered for gas, under the limits of a node, a budget and a balance."""

from decimal import Decimal

import pytest

from scopefl.chain import ChainError
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import NodeSettings, open_exchange
from scopefl.chain.nodes.costs import COIN, Fees
from scopefl.chain.nodes.remote_node import Node
from scopefl.chain.nodes.settings import key_in
from scopefl.chain.transactions import Call, Outbox, Transaction
from scopefl.errors import InputError
from tests.chain.markets import play, play_round
from tests.chain.nodes.checks import SHORT, assert_plays
from tests.chain.nodes.servers import error, post, proxy, result, rpc

GWEI = 10**9
SEND = "eth_sendRawTransaction"
GETH = "tx fee ({:.2f} ether) exceeds the configured cap (1.00 ether)"


def set_base_fee(url, gwei):
    rpc(url, "anvil_setNextBlockBaseFeePerGas", hex(gwei * GWEI))
    rpc(url, "evm_mine")


@pytest.fixture(autouse=True)
def calm(url, monkeypatch):
    monkeypatch.setattr("scopefl.chain.nodes.remote_node.back_off", lambda _: None)
    set_base_fee(url, 1)
    yield
    set_base_fee(url, 1)


def offer(request):
    return Transaction.decode(bytes.fromhex(request["params"][0][2:]))


def capped(url, message=GETH):
    """Refuse, as geth and bor do, a transaction that offers more than one coin in fees."""

    def answer(request):
        if request["method"] == SEND:
            fee = offer(request).gas_limit * offer(request).max_fee
            if fee > COIN:
                return error(request, message.format(fee / COIN))
        return post(url, request)

    return proxy(answer)


@pytest.mark.parametrize("message", [GETH, "Transaction fee cap exceeded"])
def test_the_cap_is_lowered_to_what_the_node_takes(url, account, ledger, message):
    # Deploying takes 3.4 M gas: 0.68 coins at this base fee, and 1.36 at twice that.
    set_base_fee(url, 200)
    with capped(url, message) as address:
        assert_plays(ledger, NodeSettings(address, retries=0), url, account)
    assert 200 * GWEI < Ledger(ledger).entries[0].transaction.max_fee < 300 * GWEI


@pytest.mark.parametrize("fees", ["eip1559", "legacy"])
def test_fees_above_the_nodes_limit_stop_a_run_until_they_fall(url, account, ledger, fees):
    set_base_fee(url, 500)
    with capped(url) as address:
        node = NodeSettings(address, fees=fees)
        for _ in range(2):
            with pytest.raises(ChainError, match=r"takes at most 1: wait for lower fees"):
                play(ledger, SHORT, node=node)
        set_base_fee(url, 1)
        assert_plays(ledger, node, url, account)
    assert Ledger(ledger).entries[0].transaction.max_fee < 5 * GWEI


def test_an_offer_that_the_pool_refused_is_not_outbid(url, ledger):
    caps = set()

    def answer(request):
        if request["method"] != SEND:
            return post(url, request)
        caps.add(offer(request).max_fee)
        return error(request, "txpool is full")

    with proxy(answer) as address, pytest.raises(ChainError, match="txpool is full"):
        play(ledger, SHORT, node=NodeSettings(address, retries=3))
    assert len(caps) == 1


def test_an_offer_in_the_pool_of_another_node_of_the_provider_is_outbid(url, account):
    offers = []

    def answer(request):
        if request["method"] == "eth_getTransactionByHash":
            return result(request, None)
        if request["method"] != SEND:
            return post(url, request)
        offers.append(offer(request))
        if len(offers) == 1:
            rpc(url, "evm_mine")  # The base fee falls, and so does the next offer.
            return result(request, "0x" + offers[0].hash.hex())
        if offers[-1].tip < 1.1 * offers[0].tip:
            return error(request, "replacement transaction underpriced")
        return post(url, request)

    with proxy(answer) as address:
        receipt = Node(NodeSettings(address, timeout=0.5, retries=1)).send(Call(bytes(20), b""))
    assert receipt.transaction.max_fee >= 1.1 * offers[0].max_fee


def test_outbidding_raises_even_a_tip_of_nothing(account):
    key = key_in(NodeSettings.key_env, "the test")
    free = Fees(0, 0, 0)
    earlier = Transaction.sign(key, Call(b"", b""), chainId=1, nonce=0, gas=10**5, **free.fields())
    assert not free.replaces(earlier)
    assert free.outbid(earlier).replaces(earlier)


def test_outbidding_ends_at_max_cost(url):
    rpc(url, "evm_setAutomine", False)
    outbox, node = Outbox(), Node(NodeSettings(url, timeout=0.2, retries=5, max_cost=0.0001))
    with pytest.raises(ChainError, match="did not mine it in time"):
        node.send(Call(bytes(20), b""), outbox)
    assert 1 < len(outbox.transactions) < 6
    assert all(each.gas_limit * each.max_fee <= 10**14 for each in outbox.transactions)


def test_the_cap_is_kept_within_the_balance(url, account):
    rpc(url, "anvil_setBalance", account.address, hex(23_100 * 5 * GWEI // 2))
    assert Node(NodeSettings(url, retries=0)).send(Call(bytes(20), b"")).gas == 21_000


def test_a_failed_transaction_counts_against_max_cost_after_a_resume(url, account, ledger):
    is_stale = False

    def answer(request):
        is_wrong = is_stale and request["method"] == "eth_estimateGas"
        return result(request, hex(100_000)) if is_wrong else post(url, request)

    with proxy(answer) as address, open_exchange(SHORT, ledger, node=NodeSettings(address)) as ex:
        is_stale = True
        with pytest.raises(ChainError, match=r"mined but failed, using [\d,]+ of its 110,000 gas"):
            play_round(ex, SHORT, 1)
    spent = 10**20 - int(rpc(url, "eth_getBalance", account.address, "latest"), 16)
    with pytest.raises(InputError, match=r"leaves 0\.000000000000000007: raise"):
        play(ledger, SHORT, node=NodeSettings(url, max_cost=Decimal(spent + 7) / COIN))
