"""The former path of ``scopefl.chain.verify``."""

from scopefl.chain.verify import verify_run

__all__ = ["verify_run"]
