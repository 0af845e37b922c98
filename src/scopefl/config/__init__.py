"""The settings of a run.

``schema.py`` and ``sections.py`` declare each key with its type, default and meaning. ``rules.py``
says which settings go together. ``arguments.py`` turns what a user asks for into a ``Config``,
with the choices and presets in ``configs/``, and ``loading.py`` loads the methods that it names.
"""

from scopefl.config.run import Config

__all__ = ["Config"]
