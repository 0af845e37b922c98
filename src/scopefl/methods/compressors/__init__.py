"""Compressors, which shrink a client's upload: ``f(update, context) -> (decoded, bytes)``."""
