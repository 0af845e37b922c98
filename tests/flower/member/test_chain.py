"""Bidders with a node of their own, on anvil."""

import pytest
from eth_account import Account

from scopefl.chain.errors import RevertError
from scopefl.chain.verify import verify_run
from scopefl.errors import InputError, ScopeflError
from scopefl.flower import messages as m
from scopefl.flower.member.ledger import withdraw
from scopefl.flower.setup.party import open_party
from tests.chain.nodes.servers import anvil, needs, rpc
from tests.flower.network import Killed, Network, deal, slow


@pytest.fixture
def url(monkeypatch):
    needs("SCOPEFL_TEST_ANVIL")
    payer = Account.create()
    monkeypatch.setenv("SCOPEFL_PRIVATE_KEY", payer.key.to_0x_hex())
    with anvil() as url:
        rpc(url, "anvil_setBalance", payer.address, hex(10**20))
        yield url


def kill_at(kind, number):
    def fault(asked, sent):
        if asked.is_a(kind, number):
            raise Killed
        return sent

    return fault


@slow
def test_pay_reaches_the_members_own_accounts_across_a_kill(url, simulated, tmp_path):
    network = Network(deal(tmp_path, "chain=rpc"), f"chain.url={url}")
    network.fault = kill_at(m.Serve, 2)
    with pytest.raises(Killed):
        network.play()
    network.fault = lambda asked, sent: sent
    run = network.play()
    assert run.clients.equals(simulated.clients)
    cards = network.party.plan.clients
    balances = [int(rpc(url, "eth_getBalance", card.account, "latest"), 16) for card in cards]
    assert balances == list(run.clients.groupby("client").reward.sum())
    assert verify_run(run.folder).is_finished


@slow
def test_a_member_withdraws_without_the_coordinator(url, simulated, tmp_path):
    network = Network(deal(tmp_path, "chain=rpc"), f"chain.url={url}")
    network.fault = kill_at(m.Quote, 2)
    with pytest.raises(Killed):
        network.play()
    party = open_party(network.home(1), network.overrides)
    rpc(url, "anvil_setBalance", network.party.plan.clients[1].account, hex(10**18))
    assert withdraw(party) == simulated.clients.reward[1] > 0
    with pytest.raises(RevertError, match="NothingToWithdraw"):
        withdraw(party)


@slow
def test_a_ledger_that_is_not_on_the_members_chain_gets_no_signature(url, tmp_path):
    network = Network(deal(tmp_path, "chain=rpc"), f"chain.url={url}")
    with anvil() as other:
        network.overrides = f"chain.url={other}", "chain.timeout=0.1"
        network.start(0)
        with pytest.raises(ScopeflError, match="without client 0;"):
            network.play()
    assert "lacks transaction 0x" in network.notes[-1]


def test_the_embedded_chain_has_nothing_to_withdraw(played):
    with pytest.raises(InputError, match="no real money"):
        withdraw(open_party(played.home(0), []))
