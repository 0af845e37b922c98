"""Time scopefl.matching, and print the tables of docs/matching-speed.md.

Every time includes building and validating the market. The `dicts` table needs the packages
`matching` and `matching-algorithms`.
"""

import argparse
import sys
import tempfile
import threading
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from result_tables import markdown_table
from scipy.optimize import linear_sum_assignment

from scopefl.matching import (
    Market,
    Matching,
    Mechanism,
    audit,
    boston,
    da,
    ias,
    max_score,
    random_market,
    read_market,
    ttc,
)

MECHANISMS = {"TTC": ttc, "DA": da, "IAS": ias}
DENSE_MARKETS = ((5000, "independent"), (2500, "identical"), (5000, "identical"))
SPARSE_CLIENTS = (10_000, 100_000, 1_000_000)
SCORED_CLIENTS = (1000, 5000)
FILE_SHAPES = ((30_000, 300, 10), (548, 548, 548))
"""Clients, servers, and the length of a client's list."""

Rows = Iterator[tuple[str, ...]]


def best_times(jobs: list[Callable[[], object]], repeats: int) -> list[float]:
    """Return each job's best CPU time. They take turns, so that a busy spell slows all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for k, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[k] = min(best[k], time.process_time() - start)
    return best


def peak_bytes(job: Callable[[], object]) -> int:
    """Return the most memory that a job holds at once, NumPy's and Numba's arrays included."""
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def ms(time: float) -> str:
    return f"{time * 1000:,.0f} ms" if time > 0.02 else f"{time * 1000:.1f} ms"


def as_arrays(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Return a market's preferences and priorities as arrays, padded with -1."""

    def padded(row_of: Callable[[int], np.ndarray], count: int) -> np.ndarray:
        rows = [row_of(agent) for agent in range(count)]
        array = np.full((count, max(map(len, rows))), -1, np.int32)
        for target, row in zip(array, rows, strict=True):
            target[: len(row)] = row
        return array

    return (
        padded(market.preference_row, len(market.clients)),
        padded(market.priority_row, len(market.servers)),
    )


def solve(mechanism: Mechanism, arrays: tuple[np.ndarray, np.ndarray], capacity: int) -> object:
    return mechanism(Market.from_arrays(*arrays, capacity))


def dicts() -> Rows:
    """From dicts of names, 500 x 500, full lists."""
    import matching_algorithms as rival
    from matching.games import HospitalResident

    market = random_market(500, 500)
    clients = {f"c{i}": [f"s{j}" for j in market.preferences_of(i)] for i in market.clients}
    servers = {f"s{j}": [f"c{i}" for i in market.priorities_of(j)] for j in market.servers}
    seats = dict.fromkeys(servers, 1)
    schools = {name: {"priorities": row, "capacity": 1} for name, row in servers.items()}

    def hospital_resident() -> object:
        return HospitalResident.create_from_dictionaries(clients, servers, seats).solve()

    def ours(mechanism: Mechanism) -> object:
        return mechanism(Market(clients, servers, seats)).to_dict()

    # `matching` copies its players recursively, which overflows the default stack at this size.
    sys.setrecursionlimit(1_000_000)
    threading.stack_size(512 * 2**20)
    yield "mechanism", "scopefl", "against", "its time", "ratio"
    for name, mechanism, label, job in (
        ("TTC", ttc, "top_trading_cycles", partial(rival.top_trading_cycles, clients, schools)),
        ("DA", da, "school_choice_da", partial(rival.school_choice_da, clients, schools)),
        ("DA", da, "deferred_acceptance", partial(rival.deferred_acceptance, clients, servers)),
        ("Boston", boston, "boston_mechanism", partial(rival.boston_mechanism, clients, schools)),
    ):
        own, theirs = best_times([partial(ours, mechanism), job], 9)
        yield name, ms(own), f"`matching_algorithms.{label}`", ms(theirs), f"{theirs / own:.1f}"
    with ThreadPoolExecutor(1) as thread:
        own, theirs = thread.submit(best_times, [partial(ours, da), hospital_resident], 2).result()
    yield "DA", ms(own), "`matching.games.HospitalResident`", ms(theirs), f"{theirs / own:.0f}"


def dense() -> Rows:
    """From int32 arrays with full lists: time, time / copying both arrays, memory / their size."""
    yield "size", "preferences", "copy", *MECHANISMS
    for size, label in DENSE_MARKETS:
        correlation = 1 if label == "identical" else 0
        arrays = as_arrays(random_market(size, size, correlation=correlation))
        jobs = [partial(solve, mechanism, arrays, 1) for mechanism in MECHANISMS.values()]
        copy, *times = best_times([partial(deepcopy, arrays), *jobs], 9)
        cells = [
            f"{ms(own)}, {own / copy:.1f}x, {peak_bytes(job) / (2 * arrays[0].nbytes):.1f}x"
            for job, own in zip(jobs, times, strict=True)
        ]
        yield f"{size:,} x {size:,}", label, ms(copy), *cells


def sparse() -> Rows:
    """Lists of 10 and a seat for each client: time, then time and memory for each list entry."""
    yield "clients", "servers", *MECHANISMS
    for clients in SPARSE_CLIENTS:
        arrays = as_arrays(random_market(clients, clients // 100, list_length=10))
        entries = 2 * 10 * clients
        jobs = [partial(solve, mechanism, arrays, 100) for mechanism in MECHANISMS.values()]
        cells = [
            f"{ms(own)}, {own / entries * 1e9:.0f} ns, {peak_bytes(job) / entries:.0f} B"
            for job, own in zip(jobs, best_times(jobs, 3), strict=True)
        ]
        yield f"{clients:,}", f"{clients // 100:,}", *cells


def scores() -> Rows:
    """Servers of capacity 4. A score is a uniform draw for the pair, plus one for a side."""
    yield "size", "side", "`from_scores`", "`audit`", "`max_score`", "SciPy, a column a seat"
    for clients, side in product(SCORED_CLIENTS, ("client", "server")):
        rng, servers = np.random.default_rng(0), clients // 5
        matrix = rng.random((clients, servers))
        matrix += rng.random((clients, 1) if side == "client" else servers)
        market = Market.from_scores(matrix, matrix, 4)
        jobs = [
            partial(Market.from_scores, matrix, matrix, 4),
            partial(full_audit, ttc(market)),
            partial(max_score, market, matrix),
            partial(linear_sum_assignment, np.repeat(matrix, 4, axis=1), maximize=True),
        ]
        # SciPy can take minutes at the larger size.
        times = best_times(jobs, 3) if clients <= 1000 else best_times(jobs[:-1], 1)
        yield f"{clients:,} x {servers:,}", side, *[*map(ms, times), "not run"][: len(jobs)]


def files() -> Rows:
    """`read_market` on CSV files of 600,000 entries."""
    yield "size", "lists", "time"
    for clients, servers, length in FILE_SHAPES:
        market = random_market(clients, servers, list_length=length)
        preferences = {f"c{i}": [f"s{j}" for j in market.preferences_of(i)] for i in market.clients}
        priorities = {f"s{j}": [f"c{i}" for i in market.priorities_of(j)] for j in market.servers}
        tables = {
            "client,first,second": preferences,
            "server,first,second": priorities,
            "server,capacity": {name: ["1"] for name in priorities},
        }
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{k}.csv") for k in range(3)]
            for path, (header, rows) in zip(paths, tables.items(), strict=True):
                path.write_text("\n".join([header, *(",".join([x, *rows[x]]) for x in rows)]))
            (best,) = best_times([partial(read_market, *paths)], 3)
        yield f"{clients:,} x {servers:,}", str(length), ms(best)


def full_audit(matching: Matching) -> object:
    report = audit(matching.market, matching)
    return report.blocking_count, report.pareto_efficient


TABLES = {table.__name__: table for table in (dicts, dense, sparse, scores, files)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=TABLES, help="print this table alone")


def run(options: argparse.Namespace) -> None:
    for name in [options.only] if options.only else TABLES:
        header, *rows = TABLES[name]()
        print(f"{TABLES[name].__doc__}\n\n{markdown_table(header, rows)}\n", flush=True)
