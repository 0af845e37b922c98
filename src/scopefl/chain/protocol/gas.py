"""Upper bounds on gas that are known before anything runs, and the check of terms against them.

The constants are fitted, with a margin, to the costliest markets that we could construct. Tests
hold the contracts to them.
"""

from collections.abc import Sequence

from scopefl.chain.protocol import steps
from scopefl.chain.protocol.books import Books
from scopefl.chain.protocol.contracts import BATCH, Terms
from scopefl.chain.transactions import GAS_CAP
from scopefl.economy import money
from scopefl.errors import InputError

_GAS_PER_PAIR = {"ttc": 850, "da": 1_550, "ias": 1_550, "auction": 1_700}
_QUOTE_LIMIT = 2**32 - 1
_AUCTION_SERVERS = 255


def matching_bound(terms: Terms) -> int:
    """Return the most gas that matching a round can take, whatever the rankings."""
    rankings = _GAS_PER_PAIR[terms.mechanism] * terms.clients * terms.servers
    prices = (6_000 if terms.is_auction else 4_000) * terms.deals
    forfeits = 25_000 + 8_000 * terms.members if terms.sealed else 0
    return 70_000 + 11_500 * terms.members + rankings + prices + forfeits


def matching_size(terms: Terms) -> int:
    """Return the most bytes of calldata that matching a round can take."""
    per_member = 192
    if terms.is_auction:
        per_member += 32
    if terms.sealed:
        per_member += 64
    fixed = 300 if terms.guards else 100
    return fixed + per_member * terms.members + 12 * terms.clients * terms.servers


def settlement_bound(terms: Terms) -> int:
    """Return the most gas that settling a round can take."""
    sorting = 1_500 + 500 * terms.deals.bit_length() if terms.bounded_scores else 0
    return 50_000 + (10_000 + sorting) * terms.deals + 14_000 * terms.servers


def round_bounds(terms: Terms) -> dict[str, int]:
    """Return the most gas for each step of one round."""
    commit = {"commit": 70_000 + 11_500 * terms.members} if terms.sealed else {}
    return commit | {"match": matching_bound(terms), "settle": settlement_bound(terms)}


def overhead_bounds(terms: Terms) -> dict[str, int]:
    """Return the most gas for each step outside the rounds, over all its transactions."""
    depositors = terms.members if terms.sealed else terms.servers
    return {
        "deploy": (4_500_000 if terms.guards else 3_300_000) + 2_000 * terms.servers,
        "register": 50_000 + 33_000 * terms.members + 25_000 * depositors,
        "deposit": 40_000 * depositors,
        "withdraw": 50_000 + 52_000 * terms.members,
    }


def transaction_bounds(terms: Terms) -> dict[str, int]:
    """Return the most gas for a single transaction of each step."""
    batch = 50_000 + 60_000 * min(terms.members, BATCH)
    overhead = overhead_bounds(terms)
    batches = {step: min(overhead[step], batch) for step in ("register", *steps.TRANSFERS)}
    return overhead | batches | round_bounds(terms)


def remaining_bounds(terms: Terms, done: Sequence[str], books: Books) -> dict[str, int]:
    """Return the most gas that a run still needs for each step, after those ``done``."""
    is_due = {
        "deploy": not done,
        "register": not steps.is_set_up(terms, done),
        "deposit": bool(done and books.shortfalls(terms.rounds)),
        "withdraw": len(books.rounds) < terms.rounds or any(books.balances),
    }
    remaining = {step: gas for step, gas in overhead_bounds(terms).items() if is_due[step]}
    for step, gas in round_bounds(terms).items():
        remaining[step] = gas * max(terms.rounds - done.count(step), 0)
    return remaining


def least_matching(clients: int, servers: int, priority_entries: int) -> int:
    """Return a lower bound on the gas of ``Chain.match``, to refuse huge markets at once."""
    rank_table_words = clients * servers // 16
    return 700 * (clients + servers) + 190 * priority_entries + rank_table_words**2 // 512


def check_terms(terms: Terms) -> None:
    """Raise InputError if the contract cannot hold these terms, or a round might not fit."""
    if terms.mechanism not in _GAS_PER_PAIR:
        raise InputError(
            f"mechanism {terms.mechanism!r} does not run on chain: "
            f"choose one of {', '.join(_GAS_PER_PAIR)}"
        )
    if terms.is_auction and terms.servers > _AUCTION_SERVERS:
        raise InputError(
            f"an auction on chain can have {_AUCTION_SERVERS} servers, not {terms.servers:,}: "
            "use chain=none or chain=trustchain, which give the same assignments and rewards"
        )
    if min(terms.clients, terms.servers, terms.rounds) < 1 or min(terms.capacities) < 0:
        raise InputError(
            "an exchange needs at least one client, server and round, and no negative capacity"
        )
    if not 0 <= terms.smoothing <= money.ONE:
        raise InputError(f"smoothing must be 0 to {money.ONE:,} millionths, not {terms.smoothing}")
    if not 0 <= terms.max_quote <= _QUOTE_LIMIT:
        raise InputError(
            f"a quote on chain must be 0 to {_QUOTE_LIMIT:,}, not {terms.max_quote:,}: "
            "lower the quotes, or use chain=none"
        )
    gas = max(transaction_bounds(terms).values())
    if gas > GAS_CAP:
        raise InputError(
            f"matching {terms.clients:,} clients to {terms.servers:,} servers with "
            f"{terms.mechanism} can take {gas:,} gas, and a transaction may use {GAS_CAP:,}: "
            "use chain=none or chain=trustchain, which give the same assignments and rewards"
        )
