"""Telling this machine from others, without asking a name server."""

from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    """Tell whether a host name or address stands for this machine."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
