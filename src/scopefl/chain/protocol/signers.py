"""The former path of ``scopefl.chain.protocol.members``."""

from scopefl.chain.protocol.members import Entry, Request, Signers

__all__ = ["Entry", "Request", "Signers"]
