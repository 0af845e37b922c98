"""Contribution measures, which value a server's clients: ``f(group) -> {client: number}``."""
