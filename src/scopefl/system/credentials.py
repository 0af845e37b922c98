"""Telling a setting that is safe to show and store from one that may be a key."""

import re
from urllib.parse import urlsplit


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
