"""How a party's process is hosted: its address and TLS, Flower's files, and when it ends."""

import os
import signal
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from scopefl.errors import InputError
from scopefl.runfolder.lock import hold
from scopefl.system.hosts import is_loopback

LOOPBACK = "127.0.0.1"
DEFAULT = f"{LOOPBACK}:9092"

Tls = tuple[Path, Path]
"""A certificate and its private key."""

_GRACE_SECONDS = 15


@dataclass(frozen=True)
class Address:
    """The host and port at which the coordinator listens. All but loopback needs TLS."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> Self:
        """Read ``HOST:PORT``. ``option`` is named in the error if that fails."""
        try:
            parts = urlsplit(f"//{text}")
            if parts.hostname and parts.port and parts.netloc == text and "@" not in text:
                return cls(parts.hostname, parts.port)
        except ValueError:
            pass
        raise InputError(f"{option} takes HOST:PORT, such as {DEFAULT}, and not {text!r}")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Whether the host is this machine's loopback."""
        return is_loopback(self.host)

    def served_with(self, certificate: Path | None, key: Path | None) -> Tls | None:
        """Check the coordinator's certificate and key, and return them, or None for no TLS."""
        if not certificate and not key and self.is_loopback:
            return None
        if not certificate or not key:
            raise InputError(
                "TLS needs both --certificate and --certificate-key, and only loopback can go "
                "without TLS"
            )
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, lambda: b"")
        except OSError as error:
            raise InputError(
                f"{certificate} and {key} must be a certificate and its key, as PEM without a "
                f"passphrase: {error.strerror}"
            ) from None
        return certificate, key


def check_authority(file: Path) -> None:
    """Refuse a file for ``--authority`` that is no certificate."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(file)
    except OSError as error:
        raise InputError(f"{file} must be a certificate, as PEM: {error.strerror}") from None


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
