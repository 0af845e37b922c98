"""The former path of ``scopefl.chain.protocol.payloads``."""

from scopefl.chain.protocol.payloads import certify

__all__ = ["certify"]
