"""Runs on anvil, directly and through a proxy that misbehaves."""

import traceback
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from scopefl.chain import Chain, ChainError
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import NodeSettings, open_exchange
from scopefl.errors import InputError, ScopeflError
from scopefl.matching import da
from tests.chain.markets import TERMS, play, play_locally, play_round, random_market, without_gas
from tests.chain.nodes.checks import assert_whole, sent
from tests.chain.nodes.servers import anvil, error, post, proxy, rpc, unused_port
from tests.matching.oracles import PAPER
from tests.small import slow

TRANSACTIONS = 3 + 2 * TERMS.rounds
SEND = "eth_sendRawTransaction"
SECRETS = "user:hunter22@", "/v3/apikey123?token=tok456"


@slow
def test_a_run_on_a_node_equals_the_embedded_one(url, account, ledger, tmp_path_factory, messages):
    terms = replace(TERMS, clients=50, capacities=(4,) * 10)
    played = play(ledger, terms, node=NodeSettings(url))
    embedded = play(tmp_path_factory.mktemp("embedded") / "ledger.jsonl", terms)
    assert without_gas(played) == without_gas(embedded) == play_locally(terms)
    # Other signatures have other numbers of zero bytes, which cost less.
    gas = [settlement.gas for _, settlement in played]
    assert gas == pytest.approx([settlement.gas for _, settlement in embedded], abs=1000)
    assert_whole(ledger, url, account)
    spent = 10**20 - int(rpc(url, "eth_getBalance", account.address, "latest"), 16)
    assert spent == sum(e.fee + e.transaction.call.value for e in Ledger(ledger).entries)
    assert spent / 1e18 < float(messages[0].split()[4])
    assert account.key.hex() not in ledger.read_text() + messages[0]


def test_a_single_match_costs_the_same_on_a_node(url):
    market = random_market(np.random.default_rng(0), 20, [2] * 8, short=True)
    with Chain.connect(url) as chain:
        for result in (chain.match(market, "da"), chain.match(market, "da")):
            assert result.matching.to_dict() == da(market).to_dict()
            assert result.gas_used == Chain.embedded().match(market, "da").gas_used


def test_a_market_that_does_not_fit_costs_nothing(has_anvil, account):
    market = random_market(np.random.default_rng(0), 60, [1] * 60)
    with anvil("--gas-limit", "1300000") as url:
        rpc(url, "anvil_setBalance", account.address, hex(10**20))
        with Chain.connect(url) as chain:
            for transactions in (0, 2):
                with pytest.raises(InputError, match="does not fit one transaction"):
                    chain.match(market, "da")
                assert sent(url, account) == transactions
                chain.match(PAPER.market(), "ttc")


@pytest.mark.parametrize(
    ("options", "fees", "kind"),
    [
        (["--hardfork", "osaka", "--enable-tx-gas-limit"], {}, "eip1559"),
        ([], {"fees": "legacy"}, "legacy"),
        (["--hardfork", "berlin"], {}, "legacy"),
        (["--base-fee", "0", "--gas-price", "0"], {"gas_price": 0}, "free"),
        (["--base-fee", "0", "--gas-price", "0"], {"gas_price": 0, "fees": "legacy"}, "free"),
    ],
)
def test_each_kind_of_fee_works(has_anvil, account, ledger, options, fees, kind):
    with anvil(*options) as url:
        funds = TERMS.rounds * TERMS.bond * TERMS.servers if kind == "free" else 10**20
        rpc(url, "anvil_setBalance", account.address, hex(funds))
        assert without_gas(play(ledger, node=NodeSettings(url, **fees))) == play_locally()
        assert_whole(ledger, url, account)
    for entry in Ledger(ledger).entries:
        assert (entry.fee == 0) == (kind == "free")
        assert kind == "free" or (entry.transaction.raw[0] == 2) == (kind == "eip1559")


def test_proof_of_authority_headers_are_read(url, ledger):
    def answer(request):
        reply = post(url, request)
        if request["method"] == "eth_getBlockByNumber":
            reply["result"]["extraData"] = "0x" + "ab" * 97
        return (
            error(request, "no such method", -32601) if "Priority" in request["method"] else reply
        )

    with proxy(answer) as address:
        assert without_gas(play(ledger, node=NodeSettings(address))) == play_locally()


def test_spending_elsewhere_takes_an_explicit_budget_and_the_funds(has_anvil, account, ledger):
    with anvil("--chain-id", "137") as url:
        with pytest.raises(
            InputError, match=r"up to 0\.\d+ coins on chain 137.*max_cost="
        ) as asked:
            play(ledger, node=NodeSettings(url))
        with pytest.raises(InputError, match="max_cost="), Chain.connect(url) as chain:
            chain.match(PAPER.market(), "ttc")
        with pytest.raises(InputError, match=r"max_cost=0.0001 leaves"):
            play(ledger, node=NodeSettings(url, max_cost=0.0001))
        settings = NodeSettings(url, max_cost=float(str(asked.value).split("=")[-1].split()[0]))
        with pytest.raises(InputError, match=f"{account.address} has 0: fund it"):
            play(ledger, node=settings)
        assert not ledger.exists()
        rpc(url, "anvil_setBalance", account.address, hex(10**20))

        with open_exchange(TERMS, ledger, node=settings) as exchange:
            rpc(url, "anvil_setNextBlockBaseFeePerGas", hex(10**12))
            rpc(url, "evm_mine")
            with pytest.raises(InputError, match=r"next transaction.*wait for lower fees"):
                play_round(exchange, TERMS, 1)
        assert without_gas(play(ledger, node=replace(settings, max_cost=10))) == play_locally()
        assert_whole(ledger, url, account)


@slow
def test_lost_answers_and_rate_limits_are_retried_and_paid_once(url, account, ledger, monkeypatch):
    monkeypatch.setattr("scopefl.chain.nodes.rpc.back_off", lambda _: None)
    seen = Counter()

    def answer(request):
        seen[request["method"]] += 1
        turn = seen[request["method"]] % 4
        if turn == 1:
            post(url, request)
        faults = {1: None, 2: 503, 3: error(request, "limit exceeded", -32005)}
        return faults[turn] if turn else post(url, request)

    with proxy(answer) as address:
        assert without_gas(play(ledger, node=NodeSettings(address))) == play_locally()
    assert_whole(ledger, url, account)


@slow
@pytest.mark.parametrize("is_delivered", [True, False])
def test_a_node_that_goes_away_at_any_transaction_loses_nothing(url, account, ledger, is_delivered):
    """Each life of the run gets one transaction further, and dies sending the next."""
    transactions = set()
    is_down = False

    def answer(request):
        nonlocal is_down
        if request["method"] == SEND and sent(url, account) not in transactions:
            transactions.add(sent(url, account))
            is_down = True
            if is_delivered:
                post(url, request)
        return None if is_down else post(url, request)

    played, failures = [], []
    with proxy(answer) as address:
        for _ in range(TRANSACTIONS + 1):
            is_down = False
            rpc(url, "evm_increaseTime", 10**6)
            node = NodeSettings(address, retries=0)
            try:
                with open_exchange(
                    TERMS, ledger, node=node, finished_rounds=len(played)
                ) as exchange:
                    while len(played) < TERMS.rounds:
                        played.append(play_round(exchange, TERMS, len(played) + 1))
                    exchange.finish()
            except ChainError as failure:
                failures.append(str(failure))
    assert len(failures) == TRANSACTIONS
    assert all("cannot reach the node at 127.0.0.1" in each for each in failures)
    assert without_gas(played) == play_locally()
    assert_whole(ledger, url, account)


def test_rounds_that_were_paid_but_not_checkpointed_are_not_paid_again(url, account, ledger):
    played = play(ledger, node=NodeSettings(url))
    for finished in range(TERMS.rounds + 1):
        assert play(ledger, node=NodeSettings(url), finished_rounds=finished) == played[finished:]
    with pytest.raises(ChainError, match="round 3: the chain already holds another match"):
        play(ledger, node=NodeSettings(url), finished_rounds=2, seed=1)
    assert_whole(ledger, url, account)


def test_a_torn_line_for_a_mined_transaction_is_written_again(url, account, ledger, monkeypatch):
    def tear(path, offset, text):
        with path.open("a") as file:
            file.write(text[:50])
        raise KeyboardInterrupt

    with (
        open_exchange(TERMS, ledger, node=NodeSettings(url)) as exchange,
        monkeypatch.context() as m,
    ):
        m.setattr("scopefl.chain.evm_ledger.write_line", tear)
        with pytest.raises(KeyboardInterrupt):
            play_round(exchange, TERMS, 1)
    assert without_gas(play(ledger, node=NodeSettings(url))) == play_locally()
    assert_whole(ledger, url, account)


def test_a_stuck_transaction_is_outbid_and_paid_once(url, account, ledger):
    rpc(url, "evm_setAutomine", False)
    with pytest.raises(ChainError, match=r"gave up on transaction 0x.*did not mine it in time"):
        play(ledger, node=NodeSettings(url, timeout=0.5, retries=1))
    assert len(ledger.with_suffix(".pending").read_text().splitlines()) == 2
    rpc(url, "evm_mine")
    rpc(url, "evm_setAutomine", True)
    assert without_gas(play(ledger, node=NodeSettings(url))) == play_locally()
    assert_whole(ledger, url, account)


@slow
def test_the_account_may_be_used_for_other_things_during_a_pause(url, account, ledger):
    def answer(request):
        is_refused = request["method"] == SEND and sent(url, account) == 3
        return error(request, "txpool is full") if is_refused else post(url, request)

    with proxy(answer) as address, pytest.raises(ChainError, match="txpool is full"):
        play(ledger, node=NodeSettings(address, retries=0))
    with Chain.connect(url) as chain:
        chain.match(PAPER.market(), "ttc")
    assert without_gas(play(ledger, node=NodeSettings(url, timeout=1))) == play_locally()
    assert_whole(ledger, url, account, others=2)


def test_resuming_needs_the_same_chain_and_key(url, ledger, monkeypatch):
    snapshot = rpc(url, "evm_snapshot")
    play(ledger, node=NodeSettings(url))
    whole = ledger.read_bytes()
    rpc(url, "evm_revert", snapshot)
    with pytest.raises(ChainError, match="does not have contract"):
        play(ledger, node=NodeSettings(url), finished_rounds=3)
    with pytest.raises(InputError, match="written with chain rpc"):
        play(ledger, finished_rounds=3)
    monkeypatch.setenv("SCOPEFL_PRIVATE_KEY", "22" * 32)
    with pytest.raises(InputError, match="written with organiser"):
        play(ledger, node=NodeSettings(url), finished_rounds=3)
    assert ledger.read_bytes() == whole


def test_a_node_on_another_chain_than_the_one_named_is_refused(url, account, ledger):
    with pytest.raises(InputError, match=r"is on chain 31337, and chain\.chain_id is 80002"):
        play(ledger, node=NodeSettings(url, chain_id=80002))
    assert not ledger.exists()


def assert_refused_in_confidence(ledger, account, address, message):
    node = NodeSettings(address.replace("//", "//" + SECRETS[0]) + SECRETS[1], retries=0)
    with pytest.raises(ScopeflError, match=message) as refusal:
        play(ledger, node=node)
    told = "".join(traceback.format_exception(refusal.value)) + repr(node)
    for secret in ("hunter22", "apikey123", "tok456", account.key.hex()):
        assert secret not in told
    assert not ledger.exists()


def test_an_unreachable_node_is_named_by_its_host_alone(ledger, account):
    with unused_port() as port:
        assert_refused_in_confidence(
            ledger, account, f"http://127.0.0.1:{port}", f":{port} .no conn"
        )


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda _: 401, "HTTP status 401"),
        (lambda _: 400, "HTTP status 400"),
        (lambda request: (400, error(request, "no plan for apikey123")), r"no plan for \*\*\*"),
        (lambda _: "a web page", "not Ethereum's JSON-RPC"),
        (lambda request: error(request, "bad key apikey123 or tok456"), r"bad key \*\*\* or"),
    ],
)
def test_a_nodes_refusal_gives_away_no_secret(ledger, account, answer, message):
    with proxy(answer) as address:
        assert_refused_in_confidence(ledger, account, address, message)


@pytest.mark.parametrize(
    ("key", "message"), [("", "is not set"), ("ab" * 31, "64 hex"), ("ff" * 32, "64 hex")]
)
def test_a_missing_or_bad_key_is_refused(ledger, monkeypatch, key, message):
    monkeypatch.setenv("SCOPEFL_PRIVATE_KEY", key)
    with unused_port() as port, pytest.raises(InputError, match=f"SCOPEFL_PRIVATE_KEY.*{message}"):
        play(ledger, node=NodeSettings(f"http://127.0.0.1:{port}"))
    assert not ledger.exists()


@pytest.mark.parametrize(
    "setting",
    [
        {"url": "127.0.0.1:8545"},
        {"url": "http://127.0.0.1:port/"},
        {"key_env": "ab" * 32},
        {"max_cost": float("nan")},
        {"timeout": 0},
        {"retries": -1},
        {"fees": "cheap"},
        {"gas_price": -1},
        {"window": 0},
        {"confirmations": 0},
        {"chain_id": 0},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=f"chain.{next(iter(setting))} must be"):
        NodeSettings(**{"url": "http://127.0.0.1"} | setting)
