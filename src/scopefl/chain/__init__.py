"""Matching and payment in smart contracts, on an embedded EVM or on any node."""

from scopefl.chain.errors import ChainError
from scopefl.chain.matcher import Chain, MatchResult

__all__ = ["Chain", "ChainError", "MatchResult"]
