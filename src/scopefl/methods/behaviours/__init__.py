"""Behaviours, which decide what a selected client sends: ``f(turn) -> an update, or None``."""
