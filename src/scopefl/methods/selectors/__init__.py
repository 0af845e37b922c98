"""Selectors, which choose clients and assign them to servers: ``f(market, context)``."""
