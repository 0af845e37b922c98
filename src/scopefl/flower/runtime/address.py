"""The address at which the SuperLink listens, and its TLS, which all but loopback needs."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from scopefl.errors import InputError
from scopefl.system.hosts import is_loopback

LOOPBACK = "127.0.0.1"
DEFAULT = f"{LOOPBACK}:9092"

Tls = tuple[Path, Path]
"""A certificate and its private key."""


@dataclass(frozen=True)
class Address:
    """A host and a port."""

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

    @staticmethod
    def check_authority(file: Path | None) -> None:
        """Refuse a file for ``--authority`` that is no certificate."""
        try:
            if file:
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(file)
        except OSError as error:
            raise InputError(f"{file} must be a certificate, as PEM: {error.strerror}") from None
