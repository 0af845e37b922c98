"""The measurements that need no training: execution time, and the mechanisms' properties."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from scopefl import matching
from scopefl.config.arguments import new_config
from scopefl.economy import money
from scopefl.matching import Market, Mechanism, audit, random_market, search_misreports
from scopefl.runfolder.provenance import processor_name
from scopefl.simulation.world.building import build_economies
from scopefl.system.seeding import derive

from .studies import MECHANISMS, METHODS, SERIAL
from .tables import PROPERTY_COLUMNS, TIME_COLUMNS

SIZES = (5, 10, 50, 100, 500, 1000, 2000, 5000)
_REPEATS = 3

# Clients, servers and capacity: small enough to try every false list, and the paper's own.
_SHAPES = ((7, 3, 2), (50, 10, 4))
_TRIES = 400
_TIED_EVERY = 10


def measure_time(sizes: Sequence[int] = SIZES, seeds: int = 5) -> pd.DataFrame:
    """Time each mechanism from two arrays of full random lists to a matching: best of three."""
    rows, processor = [], processor_name() or "unknown processor"
    for size, seed in product(sizes, range(seeds)):
        market = random_market(size, size, seed=seed)
        preferences = np.array([market.preference_row(i) for i in range(size)])
        priorities = np.array([market.priority_row(j) for j in range(size)])
        best = dict.fromkeys(MECHANISMS, (np.inf, np.inf))
        # In turns, so that a slow moment of the machine does not fall on one mechanism.
        for _, name in product(range(_REPEATS), MECHANISMS):
            mechanism = getattr(matching, name)
            start = time.perf_counter()
            market = Market.from_arrays(preferences, priorities, 1)
            mechanism(market)
            middle = time.perf_counter()
            mechanism(market)  # The market is now checked and indexed, so this is matching alone.
            timed = middle - start, time.perf_counter() - middle
            best[name] = tuple(np.minimum(best[name], timed))
        rows += [(name, size, seed, *seconds, processor) for name, seconds in best.items()]
    return pd.DataFrame(rows, columns=TIME_COLUMNS)


def measure_properties(markets: int = 100) -> pd.DataFrame:
    """Audit each method, and search it for profitable misreports, on the same seeded markets."""
    rows = []
    for shape, name in product(_SHAPES, [*(method.mechanism for method in METHODS), SERIAL]):
        for seed, (market, mechanism) in enumerate(_markets(name, *shape, count=markets)):
            report = audit(market, mechanism(market))
            search = search_misreports(market, mechanism, max_tries=_TRIES, seed=seed)
            findings = report.pareto_efficient, report.blocking_count, len(search.misreports)
            rows.append((name, *shape, seed, *findings, search.exhaustive))
    return pd.DataFrame(rows, columns=PROPERTY_COLUMNS)


def _markets(
    name: str, clients: int, servers: int, capacity: int, count: int
) -> Iterator[tuple[Market, Mechanism]]:
    """Yield markets ranked as a run of the method would rank them.

    Scores are drawn at random, but in some markets they all tie, as in a run's first round.
    """
    shape = {"clients": clients, "servers": servers, "capacity": capacity}
    config = new_config([] if name == SERIAL else [f"mechanism={name}"], shape)
    for seed in range(count):
        _, economy = build_economies(config.model_copy(update={"seed": seed}))
        scores = tuple(np.random.default_rng(seed).integers(money.ONE, size=clients).tolist())
        if seed % _TIED_EVERY == 0:
            scores = (money.ONE,) * clients
        if name == SERIAL:
            mechanism = partial(matching.serial_dictatorship, seed=seed)
        elif name == "random":
            mechanism = partial(matching.random_assignment, seed=derive(seed, "lottery", 1))
        else:
            mechanism = getattr(matching, config.mechanism.function)
        yield economy.rank(1, economy.quote(1), scores), mechanism
