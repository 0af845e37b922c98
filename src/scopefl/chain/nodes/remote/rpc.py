"""The former path of ``scopefl.chain.nodes.rpc``."""

from scopefl.chain.nodes.rpc import polls

__all__ = ["polls"]
