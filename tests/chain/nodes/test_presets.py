"""The ready settings, on anvil behind a proxy with the rules that bor's source has."""

import pytest

from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.transactions import Transaction
from scopefl.cli.main import main
from tests.chain.nodes.checks import assert_whole, sent
from tests.chain.nodes.servers import anvil, error, post, proxy, result, rpc
from tests.small import arguments

LEAST_TIP = 25 * 10**9
FEE_LOG = {
    "address": "0x" + "1010".rjust(40, "0"),
    "topics": ["0x4dfe1bbbcf077ddc3e01291eea2d5c70c2b422b415d95645b9adcfd678cb1d63"],
    "data": "0x" + "00" * 160,
}


def like_bor(url):
    def answer(request):
        method = request["method"]
        if method == "eth_blockNumber":
            rpc(url, "evm_mine")
        if method == "eth_maxPriorityFeePerGas":
            return result(request, hex(LEAST_TIP))
        if method == "eth_sendRawTransaction":
            offer = Transaction.decode(bytes.fromhex(request["params"][0][2:]))
            if offer.tip < LEAST_TIP:
                return error(request, "transaction gas price below minimum")
        reply = post(url, request)
        if method == "eth_getBlockByNumber":
            reply["result"]["extraData"] = "0x" + "ab" * 97
        if method == "eth_getTransactionReceipt" and reply["result"]:
            reply["result"]["logs"].append(FEE_LOG)
        return reply

    return proxy(answer)


@pytest.mark.parametrize(
    ("preset", "chain_id", "depth"), [("amoy", 80002, 5), ("kurtosis", 4927, 2)]
)
def test_a_preset_runs_and_verifies(has_anvil, account, tmp_path, preset, chain_id, depth):
    out = tmp_path / "run"
    with anvil("--chain-id", str(chain_id)) as url, like_bor(url) as address:
        rpc(url, "anvil_setBalance", account.address, hex(10**18))
        settings = arguments(chain=preset, rounds=1, out=out)
        assert main(["run", *settings, f"chain.url={address}"]) == 0
        ledger = tmp_path / "alone" / "ledger.jsonl"
        ledger.parent.mkdir()
        ledger.write_bytes((out / ledger.name).read_bytes())
        assert_whole(ledger, url, account)
        assert int(rpc(url, "eth_blockNumber"), 16) >= Ledger(ledger).entries[-1].block + depth - 1
    assert main(["verify", str(out)]) == 0


@pytest.mark.parametrize("preset", ["amoy", "kurtosis"])
def test_a_presets_budget_is_spent_on_no_other_chain(url, account, tmp_path, capsys, preset):
    settings = arguments(chain=preset, out=tmp_path / "run")
    assert main(["run", *settings, f"chain.url={url}"]) == 1
    assert "is on chain 31337, and chain.chain_id is" in capsys.readouterr().err
    assert sent(url, account) == 0
