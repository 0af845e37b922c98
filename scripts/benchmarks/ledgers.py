"""Time a TrustChain at three sizes and the embedded EVM at one, and write results/ledgers.csv.

Each market has 10 servers with full rankings, and seats for four clients in five, but the EVM's
comparison has the 40 seats with which so many clients fit a transaction. Times are of the CPU.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
from result_tables import ROOT, write_table

from scopefl.chain import exchange as contract
from scopefl.chain.evm_ledger import Ledger, replay
from scopefl.chain.trustchain.exchange import TrustChain
from scopefl.chain.trustchain.ledger import Reader, Terms
from scopefl.chain.trustchain.replay import replay as replay_trustchain
from scopefl.economy.exchange import LocalExchange, Quotes
from scopefl.matching import Market, ttc

SERVERS, ROUNDS = 10, 3
CASES = [
    ("embedded", 500, 40),
    ("trustchain", 500, 40),
    ("trustchain", 1_000, 800),
    ("trustchain", 10_000, 8_000),
]


def markets(clients: int, capacities: tuple[int, ...]) -> Iterator[tuple[Market, Quotes]]:
    rng, shape = np.random.default_rng(0), (2, clients, SERVERS)
    for _ in range(ROUNDS):
        market = Market.from_scores(*rng.random(shape), capacities)
        yield market, Quotes(*rng.integers(20, 101, shape))


def measure(chain: str, clients: int, seats: int, ledger: Path) -> dict[str, float]:
    """Return the seconds to write a round, its bytes, and the seconds to verify it."""
    capacities = (seats // SERVERS,) * SERVERS
    rules = {"mechanism": "ttc", "clients": clients, "capacities": capacities, "smoothing": 0}
    local, seconds = LocalExchange(ttc, (None,) * clients), []
    if chain == "embedded":
        terms = contract.Terms(**rules, max_quote=100, rounds=ROUNDS)
        opened = contract.open_exchange(terms, ledger)
    else:
        opened = nullcontext(TrustChain(Terms(**rules, bounded_scores=False), ledger))
    with opened as exchange:
        set_up = ledger.stat().st_size
        for market, quotes in markets(clients, capacities):
            start = time.process_time()
            if isinstance(exchange, TrustChain):
                exchange.record(local)
            selected = np.flatnonzero(exchange.match(market, quotes).assignment >= 0).tolist()
            exchange.settle({client: 1_000 * client for client in selected})
            seconds.append(time.process_time() - start)
    start = time.process_time()
    if chain == "embedded":
        replay(recorded := Ledger(ledger), recorded.header)
    else:
        replay_trustchain(Reader(ledger), may_be_torn=False)
    return {
        "round_seconds": round(float(np.median(seconds)), 3),
        "round_bytes": (ledger.stat().st_size - set_up) // ROUNDS,
        "verify_seconds": round((time.process_time() - start) / ROUNDS, 3),
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=ROOT / "results", metavar="DIR")


def run(options: argparse.Namespace) -> None:
    ttc(next(markets(10_000, (1,) * SERVERS))[0])  # Compiled before any timing.
    rows = []
    for chain, clients, seats in CASES:
        with tempfile.TemporaryDirectory() as folder:
            measured = measure(chain, clients, seats, Path(folder, "ledger.jsonl"))
        rows.append({"chain": chain, "clients": clients, "seats": seats} | measured)
    table = pd.DataFrame(rows)
    write_table(options.out / "ledgers.csv", table)
    print(table.to_string(index=False))
