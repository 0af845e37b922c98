"""The leaderboards: fixed suites of worlds, and the rows of the built-in methods in them.

The modules here are the selection track, but for ``tracks.py``, which ``market`` and ``valuation``
use too. Stored runs name ``worlds.py`` and ``bounds.py`` in their settings, so those cannot move.
"""
