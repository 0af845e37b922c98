"""The measurements that need no training: execution time, properties, and the cost of lies."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from scopefl import matching
from scopefl.config.arguments import new_config
from scopefl.economy import money
from scopefl.economy.welfare import welfare
from scopefl.matching import Market, Mechanism, audit, random_market, search_misreports
from scopefl.runfolder.provenance import processor_name
from scopefl.simulation.round.loop import rounds_without_training
from scopefl.simulation.round.results import RoundResult
from scopefl.simulation.round.strategists import Strategists
from scopefl.simulation.world.building import build_economies, build_world
from scopefl.system.seeding import derive

from .studies import MECHANISMS, METHODS, SERIAL
from .tables import LYING_COLUMNS, PROPERTY_COLUMNS, TIME_COLUMNS

SIZES = (5, 10, 50, 100, 500, 1000, 2000, 5000)
_REPEATS = 3

# Clients, servers and capacity: small enough to try every false list, and the paper's own.
_SHAPES = ((7, 3, 2), (50, 10, 4))
_TRIES = 400
_TIED_EVERY = 10

# For each kind of lie, the clients' strategy and the mechanisms that face it.
_LIES = {
    "rankings": ("strategy=markup strategy.factor=1 strategy.best_ranking=true", ("ias", "ttc")),
    "asks": ("strategy=learner", ("ttc", "da", "auction")),
}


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


def measure_lying(markets: int = 8, rounds: int = 50, practice: int = 1000) -> pd.DataFrame:
    """Measure a round's true welfare in the default market, with truthful and with lying clients.

    Learners first practise, and then run the same ``rounds`` as the truthful. Nobody leaves.
    """
    rows = []
    for lie, (strategy, mechanisms) in _LIES.items():
        for name, seed in product(mechanisms, range(markets)):
            keys = [f"mechanism={name}", *strategy.split()]
            world = build_world(new_config(keys, {"seed": seed, "model": "mlp", "chain": "none"}))
            learnt = Strategists(is_practice=True)
            length = practice if world.config.strategy.practice else 0
            for _ in rounds_without_training(world, length, derive(seed, "practice"), learnt):
                pass
            for is_lying, own in enumerate([replace(world, strategists=()), world]):
                strategists = Strategists(learnt.memories, is_practice=True)
                results = rounds_without_training(own, rounds, seed, strategists)
                means = np.mean([_true_welfares(result) for result in results], axis=0)
                rows.append((lie, name, seed, is_lying, *means))
    return pd.DataFrame(rows, columns=LYING_COLUMNS)


def _true_welfares(result: RoundResult) -> list[float]:
    """Return both sides' utility, the clients', and offers minus costs, all by the true quotes."""
    economy = result.book.world.economy
    quotes = economy.quote(result.before.round)
    tables = (
        economy.pair_utility(quotes, result.before.scores),
        economy.client_utility(quotes),
        quotes.offers - quotes.asks,
    )
    return [welfare(table, result.matching) for table in tables]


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
