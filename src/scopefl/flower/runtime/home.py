"""The corner of a party's folder that Flower works in."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scopefl.flower.runtime.address import bypass_proxies
from scopefl.runfolder.lock import hold


@contextmanager
def flower_home(folder: Path) -> Iterator[Path]:
    """Become the folder's only process, and keep Flower out of the user's own ``~/.flwr``."""
    (home := folder.absolute() / "flower").mkdir(mode=0o700, exist_ok=True)
    with hold(home):
        os.environ["FLWR_HOME"] = str(home)
        bypass_proxies()
        yield home
