"""Measure gas on the embedded EVM, and write the tables under results/.

storage  gas.csv         our mechanisms against storage-based ones, 5x5x5 to 60x60x60
limits   gas_limits.csv  60x60x60, 150x150x150 and the largest market under the cap
round    gas_round.csv   a run of 50 clients and 10 servers of capacity 4, by step
guards   gas_guards.csv  the same with the auction, bounded scores or sealed bids
"""

import argparse
import itertools
import json
import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import eth_abi.abi as codec
import numpy as np
import pandas as pd
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.opcode_values import SSTORE
from result_tables import ROOT, write_table

from scopefl import matching
from scopefl.chain import Chain
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import Terms, open_exchange
from scopefl.chain.nodes.embedded import EmbeddedNode
from scopefl.chain.nodes.evm import EmbeddedEvm
from scopefl.chain.protocol.contracts import MECHANISMS, Contract, created_address
from scopefl.chain.transactions import GAS_CAP
from scopefl.economy.exchange import Quotes
from scopefl.matching import Market

SIZES = (5, 10, 20, 30, 40, 50, 60)
NO_CAP = 10**10

Row = dict[str, Any]


def square_market(kind: str, size: int, seed: int = 0) -> Market:
    """Return a market of so many clients and servers, with full lists and one seat each."""
    places = np.tile(np.arange(size), (size, 1))
    if kind == "random":
        preferences, priorities = np.random.default_rng(seed).permuted([places] * 2, axis=2)
        return Market.from_arrays(preferences, priorities, 1)
    if kind == "identical":
        # Priorities favour later clients, so that in DA each newcomer displaces all the others.
        return Market.from_arrays(places, places[:, ::-1], 1)
    # Cyclic: DA's worst case, in which nearly every client proposes to nearly every server.
    preferences = (places + places.T) % (size - 1)
    preferences[:, -1] = size - 1
    return Market.from_arrays(preferences, (places + places.T + 1) % size, 1)


def measure_ours(market: Market, mechanism: str) -> Row:
    """Return the gas and storage writes of one matching by our contract."""
    chain = Chain(EmbeddedNode(EmbeddedEvm(gas_cap=NO_CAP)))
    chain.match(square_market("identical", 1), mechanism)  # Deploys the contract.
    with counting_sstores() as sstore:
        result = chain.match(market, mechanism)
    check(result.matching.assignment.tolist(), market, mechanism)
    return {"gas": result.gas_used, "sstores": sstore.calls, "load_gas": 0, "load_sstores": 0}


def measure_storage(market: Market, mechanism: str) -> Row:
    """Return the gas and storage writes of StorageMatcher: in all, and for loading the market."""
    study = Contract(json.loads(Path(__file__).with_name("StorageMatcher.json").read_bytes()))
    node = EmbeddedNode(EmbeddedEvm(gas_cap=NO_CAP))
    address = created_address(node.send(study.deploy()).transaction)
    preferences = [market.preference_row(i).tolist() for i in range(len(market.clients))]
    priorities = [market.priority_row(j).tolist() for j in range(len(market.servers))]
    with counting_sstores() as sstore:
        load = study.call(address, "load", preferences, priorities, market.capacities.tolist())
        load_gas = node.send(load).gas
        load_sstores = sstore.calls
        gas = load_gas + node.send(study.call(address, mechanism)).gas
    [servers] = codec.decode(["uint256[]"], node.view(study.call(address, "assignment")))
    check([server - 1 for server in servers], market, mechanism)
    return {"gas": gas, "sstores": sstore.calls, "load_gas": load_gas, "load_sstores": load_sstores}


@contextmanager
def counting_sstores() -> Iterator[SimpleNamespace]:
    """Yield a counter, whose ``calls`` is the number of storage writes so far."""
    opcode = PragueComputation.opcodes[SSTORE]
    counter = SimpleNamespace(calls=0)

    def counted(computation: PragueComputation) -> None:
        counter.calls += 1
        opcode(computation=computation)

    with patch.dict(PragueComputation.opcodes, {SSTORE: counted}):
        yield counter


def check(assignment: list[int], market: Market, mechanism: str) -> None:
    """Raise unless a contract's assignment is the one that Python finds."""
    if assignment != getattr(matching, mechanism)(market).assignment.tolist():
        raise AssertionError(f"a contract's {mechanism} differs from Python's")


def storage_study() -> Iterator[Row]:
    markets = [("random", 0), ("random", 1), ("random", 2), ("identical", 0)]
    for mechanism, size, (kind, seed) in itertools.product(MECHANISMS, SIZES, markets):
        case = {"mechanism": mechanism, "size": size, "market": kind, "seed": seed}
        for name, measure in (("ours", measure_ours), ("storage", measure_storage)):
            yield (
                {"implementation": name}
                | case
                | measure(square_market(kind, size, seed), mechanism)
            )


def limits_study() -> Iterator[Row]:
    for mechanism, kind in [
        *itertools.product(MECHANISMS, ("random", "identical")),
        ("da", "cyclic"),
    ]:
        yield {"mechanism": mechanism, "market": kind} | limits(mechanism, kind)


def limits(mechanism: str, kind: str) -> Row:
    """Return the gas at two sizes, and the largest size that fits under a transaction's cap."""

    @cache
    def gas(size: int) -> int:
        return int(measure_ours(square_market(kind, size), mechanism)["gas"])

    # Gas grows about as the square of the size, so two such guesses land next to the answer.
    size = 150
    for _ in range(2):
        size = int(size * math.sqrt(GAS_CAP / gas(size)))
    while gas(size) > GAS_CAP:
        size -= 1
    while gas(size + 1) <= GAS_CAP:
        size += 1
    return {"gas_60": gas(60), "gas_150": gas(150), "largest": size, "gas_largest": gas(size)}


def round_study() -> Iterator[Row]:
    for mechanism in MECHANISMS:
        yield from by_step({"mechanism": mechanism})


def guards_study() -> Iterator[Row]:
    for mechanism, bounded, sealed in [
        ("ttc", True, False),
        *((mechanism, False, True) for mechanism in MECHANISMS),
        ("auction", True, False),
        ("auction", True, True),
    ]:
        yield from by_step({"mechanism": mechanism, "bounded_scores": bounded, "sealed": sealed})


def by_step(case: Row) -> Iterator[Row]:
    """Yield the mean gas of each step of a round, over ten rounds under these terms."""
    terms = Terms(clients=50, capacities=(4,) * 10, smoothing=0, max_quote=100, rounds=10, **case)
    with tempfile.TemporaryDirectory() as folder:
        ledger = Path(folder) / "ledger.jsonl"
        print(f"{case}: {run_rounds(terms, ledger):.2f} s of CPU a round (median)")
        entries = Ledger(ledger).entries
    for step in dict.fromkeys(entry.step for entry in entries):
        gas = [entry.gas for entry in entries if entry.step == step]
        mean = round(sum(gas) / len(gas))
        yield case | {"step": step, "transactions": len(gas), "mean_gas": mean}


def run_rounds(terms: Terms, ledger: Path) -> float:
    """Match and settle random markets, and return the median CPU seconds of a round."""
    rng = np.random.default_rng(0)
    shape = 2, terms.clients, terms.servers
    seconds = []
    with open_exchange(terms, ledger) as exchange:
        for _ in range(terms.rounds):
            client_scores, server_scores = rng.random(shape)
            market = Market.from_scores(client_scores, server_scores, terms.capacities)
            quotes = Quotes(*rng.integers(20, terms.max_quote + 1, shape))
            start = time.process_time()
            matched = np.flatnonzero(exchange.match(market, quotes).assignment >= 0).tolist()
            exchange.settle({client: int(rng.normal(0, 1e7)) for client in matched})
            seconds.append(time.process_time() - start)
        exchange.finish()
    return float(np.median(seconds))


STUDIES = {
    "storage": ("gas.csv", storage_study),
    "limits": ("gas_limits.csv", limits_study),
    "round": ("gas_round.csv", round_study),
    "guards": ("gas_guards.csv", guards_study),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", choices=STUDIES, help="default: all")
    parser.add_argument("--out", type=Path, default=ROOT / "results", metavar="DIR")


def run(options: argparse.Namespace) -> None:
    for name in [options.study] if options.study else STUDIES:
        file, study = STUDIES[name]
        write_table(options.out / file, pd.DataFrame(study()))
        print(f"Wrote {options.out / file}")
