"""The former path of ``scopefl.chain.protocol.contracts``."""

from scopefl.chain.protocol.contracts import Terms

__all__ = ["Terms"]
