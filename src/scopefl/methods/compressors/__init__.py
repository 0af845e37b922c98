"""Compressors, one to a file: ``compress(update, context) -> (what arrives, its bytes)``."""
