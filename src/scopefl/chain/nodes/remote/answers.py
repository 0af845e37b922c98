"""The former path of ``scopefl.chain.nodes.rpc``."""

from scopefl.chain.nodes.rpc import RejectedError

__all__ = ["RejectedError"]
