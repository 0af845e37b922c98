"""Matching and payment in smart contracts, on an embedded EVM or any node, or in a TrustChain."""

from scopefl.chain.errors import ChainError
from scopefl.chain.matcher import Chain, MatchResult
from scopefl.chain.verify import standings

__all__ = ["Chain", "ChainError", "MatchResult", "standings"]
