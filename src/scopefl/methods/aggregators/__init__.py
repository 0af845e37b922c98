"""Aggregators, which combine clients' updates: ``f(updates, weights, context) -> one row``."""
