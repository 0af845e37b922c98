"""The former path of ``scopefl.chain.nodes.remote_node``."""

from scopefl.chain.nodes.remote_node import Node

__all__ = ["Node"]
