"""The former path of ``scopefl.chain.evm_ledger``."""

from scopefl.chain.evm_ledger import Header, Ledger

__all__ = ["Header", "Ledger"]
