"""Downloads and decoded images, kept from one run to the next."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

from scopefl.data.sources.files import walk


def cache_folder() -> Path:
    return Path(os.environ.get("SCOPEFL_CACHE") or platformdirs.user_cache_dir("scopefl"))


def entry_for(path: Path, settings: object) -> Path:
    """Return a file name that changes with the settings, and with any file under the path."""
    path = path.resolve()
    digest = hashlib.sha256(repr(settings).encode())
    for file in sorted(str(file) for _, file in walk(path)) if path.is_dir() else [str(path)]:
        with suppress(OSError):
            status = Path(file).stat()
            digest.update(repr((file, status.st_size, status.st_mtime_ns)).encode())
    return cache_folder() / "decoded" / f"{digest.hexdigest()[:32]}.npz"
