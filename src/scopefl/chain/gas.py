"""Upper bounds on gas, known before anything runs.

The constants are fitted from above to the dearest markets that we could construct, and the tests
hold the contracts to them.
"""

_TRANSACTION = 21_000
_MATCHING_PER_PAIR = {"ttc": 700, "da": 900, "ias": 900}


def calldata_floor(data: bytes) -> int:
    """Return the least that a transaction with this data costs (EIP-7623)."""
    return _TRANSACTION + 40 * len(data) - 30 * data.count(0)


def matching_bound(mechanism: str, clients: int, servers: int) -> int:
    """Bound the transaction that matches a round, whatever the rankings."""
    pairs = clients * servers
    return 60_000 + 14_000 * (clients + servers) + _MATCHING_PER_PAIR[mechanism] * pairs


def settlement_bound(clients: int, servers: int) -> int:
    """Bound the transaction that settles a round."""
    return 60_000 + 9_000 * clients + 16_000 * servers


def overhead_bound(clients: int, servers: int) -> int:
    """Bound all that a run needs besides its rounds: deploying, registering and withdrawing."""
    return 4_000_000 + 90_000 * clients + 120_000 * servers


def setup_transaction_bound(members: int) -> int:
    """Bound the dearest single transaction outside the rounds."""
    return max(4_000_000, 60_000 * min(members, 100))


def matching_size(clients: int, servers: int) -> int:
    """Bound the bytes of the transaction that matches a round."""
    return 100 + 192 * (clients + servers) + 12 * clients * servers


def least_matching(clients: int, servers: int, priority_entries: int) -> int:
    """Return what ``Chain.match`` takes at least, to refuse a hopeless market without trying."""
    rank_table_words = clients * servers // 16
    return 1_000 * (clients + servers) + 130 * priority_entries + rank_table_words**2 // 512
