"""Clients' behaviours, one to a file: ``misbehave(turn) -> update, or None``."""
