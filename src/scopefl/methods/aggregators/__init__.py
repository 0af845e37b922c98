"""Aggregators, one to a file: ``combine(updates, weights) -> row``."""
