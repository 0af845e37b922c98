"""Measure what a few clients gain by keeping to a lie for many rounds.

Nobody trains. Each market has 64 clients and 9 seats for 80 rounds, and every eighth client lies.
Under `auction` contributions are noise, so a score says nothing of its client. Under `coverage` all
work is accepted, the clients' classes are known, and all classes are needed alike.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from result_tables import markdown_table, read_results

from scopefl import InputError, matching
from scopefl.economy import money
from scopefl.economy.bids import paper_bids, quotes_of
from scopefl.economy.exchange import LocalExchange, Quotes, score_values
from scopefl.economy.rankings import Economy
from scopefl.methods.bidding.appraised import appraised
from scopefl.methods.bidding.coverage import coverage
from scopefl.report import Interval, mean_interval

CLIENTS, SERVERS, CAPACITY, CLASSES, ROUNDS = 64, 3, 3, 10, 80
MARKETS = 8
LIARS = np.arange(CLIENTS) % 8 == 0


class Lie(NamedTuple):
    """The factors on a liar's ask, given its score, and on its size and its seconds."""

    ask: Callable[[NDArray[np.float64]], NDArray[np.float64] | float] = lambda scores: 1.0
    size: float = 1
    seconds: float = 1


ASKS = {
    "ask x 0.8": Lie(ask=lambda scores: 0.8),
    "ask x 1.25": Lie(ask=lambda scores: 1.25),
}
SHADING = {"ask x (0.8 + 0.4 score)": Lie(ask=lambda scores: 0.8 + 0.4 * scores)}
CLAIMS = {"size x 2": Lie(size=2), "seconds x 0.5": Lie(seconds=0.5)}
METHODS = {
    "auction": (appraised, ASKS | SHADING),
    "auction, recovery 0.3": (partial(appraised, recovery=0.3), ASKS | SHADING),
    "coverage": (coverage, ASKS | CLAIMS),
}


def profit(bidding: Callable, lie: Lie, seed: int) -> int:
    """Return the liars' pay minus their true asks, over a market's rounds."""
    rng, pairs = np.random.default_rng(seed), (CLIENTS, SERVERS)
    economy = Economy(rng.uniform(100, 2000, pairs), (CAPACITY,) * SERVERS, seed)
    sizes = rng.lognormal(np.log(120), 0.3, CLIENTS)
    seconds = (0.015 * sizes * rng.lognormal(0, 0.6, CLIENTS))[:, None] + economy.latency / 1000
    context = SimpleNamespace(
        memory={},
        online=np.ones(CLIENTS, bool),
        last_seated=np.zeros(CLIENTS, int),
        deadline=None,
        sizes=sizes * np.where(LIARS, lie.size, 1),
        reach=economy.reach.servers,
        reach_seconds=seconds * np.where(LIARS, lie.seconds, 1)[:, None],
        class_losses=np.ones(CLASSES),
        findings={"classes": rng.dirichlet(np.ones(CLASSES), CLIENTS)},
    )
    scores, total = (None,) * CLIENTS, 0
    for context.round in range(1, ROUNDS + 1):
        context.scores = np.array(score_values(scores)) / money.ONE
        true = economy.quote(context.round)
        asks = np.rint(true.asks * np.where(LIARS, lie.ask(context.scores), 1)[:, None])
        sent = Quotes(true.offers, asks.clip(*economy.quote_range).astype(int))
        bids = bidding(paper_bids(economy, sent, scores), context)
        market = economy.market(context.round, bids.client_values, bids.server_values)
        sell = partial(matching.auction, values=bids.offers, asks=bids.asks)
        exchange = LocalExchange(sell, scores, bounded_scores=True)
        servers = exchange.match(market, quotes_of(bids)).assignment
        seated = np.flatnonzero(servers >= 0)
        reports = rng.integers(money.ONE, size=CLIENTS) * (bidding is not coverage)
        settled = exchange.settle({client: int(reports[client]) for client in seated.tolist()})
        profits = np.array(settled.rewards)[seated] - true.asks[seated, servers[seated]]
        total += int(profits[LIARS[seated]].sum())
        scores, context.last_seated[seated] = settled.scores, context.round
    return total


def measure(overrides: list[str]) -> pd.DataFrame:
    """Return each lie's gain, as a share of the same clients' mean profit without it."""
    if overrides:
        raise InputError("this experiment has no settings")
    rows = []
    for method, (bidding, lies) in METHODS.items():
        honest = np.array([profit(bidding, Lie(), seed) for seed in range(MARKETS)])
        for name, lie in lies.items():
            lying = np.array([profit(bidding, lie, seed) for seed in range(MARKETS)])
            rows.append([method, name, *mean_interval(100 * (lying - honest) / honest.mean())])
    return pd.DataFrame(rows, columns=["method", "lie", "gain", "low", "high", "markets"])


def markdown(table: pd.DataFrame) -> str:
    cells = {(row[0], row[1]): Interval(*row[2:]).text("+.0f") for row in table.to_numpy()}
    rows = (
        [lie, *(cells.get((method, lie), "-") for method in METHODS)] for lie in table.lie.unique()
    )
    return markdown_table(["change in profit, %", *METHODS], rows)


RESULTS = {"strategies": measure}
TABLES = {"gains": lambda folder: markdown(read_results(folder, "strategies"))}
