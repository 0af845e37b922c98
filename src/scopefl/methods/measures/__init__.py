"""Contribution measures, one to a file: ``measure(group) -> {client: number}``."""
