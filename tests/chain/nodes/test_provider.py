import pytest
from eth_account import Account
from web3 import Web3
from web3.exceptions import TransactionNotFound, Web3RPCError

from scopefl.chain import Chain
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.nodes.embedded import EmbeddedProvider
from scopefl.chain.nodes.evm import EmbeddedEvm
from scopefl.chain.protocol.contracts import contract, created_address
from scopefl.chain.transactions import Transaction
from tests.chain.markets import play
from tests.matching.oracles import PAPER


@pytest.fixture
def eth():
    return Web3(EmbeddedProvider(EmbeddedEvm()), middleware=[]).eth


def test_web3_deploys_and_reads_a_contract(eth):
    account, matcher = Account.create(), contract("Matcher")
    fields = {"chainId": eth.chain_id, "nonce": 0, "gas": 2**24, "gasPrice": 0}
    signed = account.sign_transaction(fields | {"data": matcher.code})
    with pytest.raises(TransactionNotFound):
        eth.get_transaction_receipt(signed.hash)
    assert eth.send_raw_transaction(signed.raw_transaction) == signed.hash
    receipt = eth.get_transaction_receipt(signed.hash)
    assert (receipt["status"], receipt["blockNumber"]) == (1, 1)
    assert eth.get_transaction_count(account.address) == 1
    address = created_address(Transaction.decode(bytes(signed.raw_transaction)))
    answer = eth.call({"to": address, "data": matcher.call(address, "nextId").data})
    assert int.from_bytes(answer) == 1


def test_any_other_request_is_refused_by_name(eth):
    with pytest.raises(Web3RPCError, match="eth_getBlockByNumber"):
        eth.get_block("latest")


def test_runs_and_single_markets_go_through_the_provider(tmp_path, monkeypatch):
    methods, answer = [], EmbeddedProvider.make_request

    def noted(provider, method, params):
        methods.append(method)
        return answer(provider, method, params)

    monkeypatch.setattr(EmbeddedProvider, "make_request", noted)
    Chain.embedded().match(PAPER.market(), "ttc")
    play(tmp_path / "ledger.jsonl")
    sent = 2 + len(Ledger(tmp_path / "ledger.jsonl").entries)
    assert methods.count("eth_sendRawTransaction") == sent
    assert methods.count("eth_getTransactionReceipt") == sent
