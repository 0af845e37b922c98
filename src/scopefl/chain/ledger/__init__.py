"""The former path of ``scopefl.chain.evm_ledger``."""
