"""Local training algorithms, which train ``local.model`` in place: ``f(local)``."""
