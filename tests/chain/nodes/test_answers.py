"""Errors as geth, bor, anvil and Hardhat word them."""

import pytest

from scopefl.chain.errors import OutOfGasError, RevertError
from scopefl.chain.nodes.rpc import BehindError, BusyError, RejectedError, interpret
from scopefl.chain.protocol.contracts import contract

WRONG_STEP = "0x" + contract("Exchange").call(b"", "WrongStep").data.hex()


@pytest.mark.parametrize(
    ("code", "message", "data", "kind"),
    [
        (-32000, "gas required exceeds allowance (16777216)", None, OutOfGasError),
        (-32000, "Transaction ran out of gas", {"data": "0x"}, OutOfGasError),
        (-32000, "header not found", None, BehindError),
        (-32000, "missing trie node 1a2b (path )", None, BehindError),
        (-32602, "BlockOutOfRangeError: block height is 0 but requested was 9", None, BehindError),
        (-32000, "Received invalid block tag 9. Latest block number is 0", {}, BehindError),
        (-32005, "slow down", {"see": "the dashboard"}, BusyError),
        (-32002, "request timed out", None, BusyError),
        (-32000, "tx fee (1.20 ether) exceeds the configured cap (1.00 ether)", {}, RejectedError),
        (-32000, "insufficient funds for transfer", None, RejectedError),
        (3, "Transaction reverted without a reason string", "0x", RevertError),
        (-32000, "execution reverted", None, RevertError),
    ],
)
def test_an_error_is_understood_and_keeps_the_nodes_words(code, message, data, kind):
    error = interpret({"code": code, "message": message, "data": data}, message, "host")
    assert type(error) is kind
    assert message in str(error)


@pytest.mark.parametrize(
    ("code", "message", "data"),
    [
        (3, "execution reverted", WRONG_STEP),
        (-32603, "reverted with an unrecognized custom error", {"data": WRONG_STEP}),
        (-32015, "VM execution error.", f"Reverted {WRONG_STEP}"),
    ],
)
def test_the_contracts_own_error_is_named(code, message, data):
    assert interpret({"code": code, "data": data}, message, "host").reason == "WrongStep()"
