"""The folder that keeps downloads, decoded images and features from one run to the next."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return the folder that ``SCOPEFL_CACHE`` names, or else the user's cache folder."""
    return Path(os.environ.get("SCOPEFL_CACHE") or platformdirs.user_cache_dir("scopefl"))
