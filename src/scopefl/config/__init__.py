"""The settings of a run, typed and checked. Their defaults are in ``configs/``.

A key that an earlier release lacked has a default here too: the behaviour of that release.
"""

from scopefl.config.run import Config

__all__ = ["Config"]
