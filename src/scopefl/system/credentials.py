"""Keeping secrets out of run folders: settings that may be keys, and digests of private data."""

import hmac
import re
import secrets
from urllib.parse import urlsplit

import platformdirs
from filelock import FileLock

KEYED = "keyed-"
"""How a keyed digest starts. It cannot be compared with a plain one."""


def keyed_digest(digest: str) -> str:
    """Return a digest that only this user can compute, with a key that is made on first use.

    A plain digest of private data would let anyone confirm a guess at that data.
    """
    file = platformdirs.user_data_path("scopefl", ensure_exists=True) / "digest.key"
    with FileLock(file.with_suffix(".lock")):
        file.touch(mode=0o600)
        if not file.stat().st_size:
            file.write_bytes(secrets.token_bytes(32))
        return KEYED + hmac.new(file.read_bytes(), digest.encode(), "sha256").hexdigest()


def may_hold_secret(url: str) -> bool:
    """Tell whether a URL has a path, a query or a password, where providers put API keys."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return True
    return bool(parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc)


def is_variable_name(text: str) -> bool:
    """Tell whether a text can be the name of an environment variable."""
    # At most 40 characters, so that a private key of 64 digits cannot pass for a name.
    return bool(re.fullmatch(r"[A-Za-z_]\w{0,39}", text))
