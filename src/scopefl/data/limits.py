"""Bounds on what is read into memory. Real data lies well within them."""

from scopefl.errors import InputError

MAX_BYTES = 16 * 10**9
MAX_EXAMPLES = 10_000_000
MAX_CLASSES = 100_000

_ALWAYS_ALLOWED = 256 * 10**6
_MAX_RATIO = 100


def check_size(size: int, what: object, fix: str = "use a part of the data") -> None:
    """Refuse data of ``size`` bytes if that is over the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} would take {size / 1e9:,.0f} GB of memory, and the limit is "
            f"{MAX_BYTES // 10**9} GB; {fix}"
        )


def check_expansion(
    size: int, packed: int, what: object, fix: str = "unpack it first", ratio: int = _MAX_RATIO
) -> None:
    """Refuse ``packed`` bytes that unpack to a far larger ``size`` than real data does."""
    if size > _ALWAYS_ALLOWED + ratio * packed:
        raise InputError(
            f"{what} unpacks to over {_ALWAYS_ALLOWED // 10**6} MB and over {ratio} times its "
            f"size, which is the limit; if that is right, {fix}"
        )
    check_size(size, what)
