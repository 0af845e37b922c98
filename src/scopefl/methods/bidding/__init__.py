"""Biddings, which set how clients and servers quote and rank: ``f(bids, context) -> bids``."""
