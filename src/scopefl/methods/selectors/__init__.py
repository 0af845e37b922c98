"""Selectors, one to a file: ``select(market, context) -> a matching``."""
