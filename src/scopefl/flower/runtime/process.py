"""Setting up a party's process: where Flower keeps its files, and when the process ends."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scopefl.flower.runtime.address import LOOPBACK
from scopefl.runfolder.lock import hold

_GRACE_SECONDS = 15


@contextmanager
def flower_home(folder: Path) -> Iterator[Path]:
    """Lock a party's folder, and have Flower work in it, and not in the user's ``~/.flwr``."""
    home = folder.absolute() / "flower"
    home.mkdir(mode=0o700, exist_ok=True)
    with hold(home):
        os.environ["FLWR_HOME"] = str(home)
        _bypass_proxies()
        yield home


def _bypass_proxies() -> None:
    """Exempt loopback from any proxy in the environment, which has no way to it."""
    given = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    hosts = dict.fromkeys([*filter(None, given.split(",")), LOOPBACK, "localhost"])
    os.environ.update(no_proxy=",".join(hosts))


def end_with_stdin() -> None:
    """End this process when its standard input closes, as it does even if the parent is killed."""

    def watch() -> None:
        while os.read(0, 1024):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
