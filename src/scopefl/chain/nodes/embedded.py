"""The default chain: the EVM inside this process, called through web3 as a real node is."""

from collections.abc import Callable
from typing import Any

from eth_keys.datatypes import PrivateKey
from eth_utils.conversions import to_bytes, to_hex
from eth_utils.crypto import keccak
from web3 import Web3
from web3.providers.base import BaseProvider
from web3.types import RPCEndpoint, RPCResponse

from scopefl.chain.nodes.evm import EmbeddedEvm
from scopefl.chain.transactions import Call, Receipt, Transaction

KEY = PrivateKey(keccak(b"scopefl embedded organiser"))
"""The organiser's key. It is fixed and public, so that the same seed gives the same ledger."""

_METHOD_NOT_FOUND = -32601


class EmbeddedNode:
    """Sends calls to the embedded EVM.

    Nothing is lost, late or paid for there, so it needs none of a real node's fees and retries.
    """

    def __init__(self, evm: EmbeddedEvm | None = None) -> None:
        self.evm = evm or EmbeddedEvm()
        self._eth = Web3(EmbeddedProvider(self.evm), middleware=[]).eth
        self.chain_id: int = self._eth.chain_id

    def send(self, call: Call, key: PrivateKey = KEY) -> Receipt:
        """Sign a call with ``key``, mine it, and return its receipt."""
        nonce = self._eth.get_transaction_count(key.public_key.to_checksum_address())
        transaction = Transaction.sign(
            key, call, chainId=self.chain_id, nonce=nonce, gas=self.evm.gas_cap, gasPrice=0
        )
        sent = self._eth.send_raw_transaction(transaction.raw)
        return Receipt.from_web3(transaction, self._eth.get_transaction_receipt(sent))

    def view(self, call: Call) -> bytes:
        """Return what a call would return, without changing any state."""
        return bytes(self._eth.call(call.for_web3(KEY)))

    def close(self) -> None:
        """Do nothing, as there is no connection to close."""


class EmbeddedProvider(BaseProvider):
    """A web3 provider for the embedded EVM, which mines each transaction at once.

    It answers only the requests needed to send and to read. A call that fails raises the EVM's
    own error, which web3 passes on to its caller.
    """

    global_ccip_read_enabled = False

    def __init__(self, evm: EmbeddedEvm) -> None:
        super().__init__()
        self._evm = evm
        self._receipts: dict[str, dict[str, Any]] = {}
        self._methods: dict[str, Callable[..., object]] = {
            "eth_chainId": lambda: hex(evm.chain_id),
            "eth_getTransactionCount": lambda account, _: hex(evm.nonce(to_bytes(hexstr=account))),
            "eth_sendRawTransaction": self._mine,
            "eth_getTransactionReceipt": self._receipts.get,
            "eth_call": self._call,
        }

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        response: RPCResponse = {"jsonrpc": "2.0", "id": 0}
        if method in self._methods:
            response["result"] = self._methods[method](*params)
        else:
            message = f"the embedded EVM does not answer {method}"
            response["error"] = {"code": _METHOD_NOT_FOUND, "message": message}
        return response

    def _mine(self, raw: str) -> str:
        receipt = self._evm.apply(Transaction.decode(to_bytes(hexstr=raw)))
        name = to_hex(receipt.transaction.hash)
        self._receipts[name] = {
            "status": hex(1),
            "blockNumber": hex(receipt.block),
            "gasUsed": hex(receipt.gas),
            "effectiveGasPrice": hex(0),
            "logs": [
                {"topics": [to_hex(topic) for topic in log.topics], "data": to_hex(log.data)}
                for log in receipt.logs
            ],
        }
        return name

    def _call(self, fields: dict[str, str], _block: str) -> str:
        to, data = (to_bytes(hexstr=fields.get(name, "0x")) for name in ("to", "data"))
        return to_hex(self._evm.view(Call(to, data, int(fields.get("value", "0x0"), 16))))
