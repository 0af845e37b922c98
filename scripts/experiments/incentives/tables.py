"""Measure what one member gains by lying, while the others tell the truth.

Each market is one round of the default economy under its own seed, with scores drawn uniformly.
A client's profit is its pay minus its true ask.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from result_tables import markdown_table, read_results

from scopefl import Bids, matching
from scopefl.config import Config
from scopefl.config.arguments import new_config
from scopefl.economy import money
from scopefl.economy.bids import paper_bids
from scopefl.economy.decisions import Decisions, best_lie, place
from scopefl.economy.exchange import LocalExchange, Quotes
from scopefl.matching import Market, Matching, Mechanism
from scopefl.methods.bidding.appraised import appraised
from scopefl.methods.strategies.interface import Client
from scopefl.methods.strategies.markup import markup
from scopefl.report import Interval, mean_interval
from scopefl.simulation.world.building import build_economies
from scopefl.system.seeding import derive, stream

MARKETS = 40
METHODS = ("ttc", "da", "ias", "maaim", "random", "auction")
ASK_FACTORS = (0.5, 0.8, 1.25, 2.0)
OFFER_FACTOR = 0.8
COLUMNS = {
    "mechanism": ("mechanism", ""),
    "lie": ("lie", ""),
    "better_seat": ("clients with a better server", ".1%"),
    "places": ("their mean gain, ranks", ".1f"),
    "pay_change": ("mean change in pay", "+.1f"),
    "more_profit": ("clients with more profit", ".1%"),
    "profit_change": ("mean change in profit", "+.1f"),
    "seats": ("seats filled", ".1f"),
    "below": ("seats paid below the ask", ".0%"),
    "above": ("seats paid above the offer", ".0%"),
    "pay": ("mean pay", ".1f"),
    "surplus": ("total value minus ask", ".0f"),
    "score": ("mean score", ".2f"),
    "latency": ("mean latency, ms", ".0f"),
    "gainers": (f"servers that gain by offering {1 - OFFER_FACTOR:.0%} less", ".0%"),
}
"""The heading and the format of each column that is printed."""

Row = dict[str, object]


class Trial:
    """One round's true quotes and rankings, and what the method makes of any others."""

    def __init__(self, config: Config) -> None:
        self.config = config
        _, self.economy = build_economies(config)
        self.scores = stream(config.seed, "scores").integers(money.ONE, size=config.clients)
        self.quotes = self.economy.quote(1)
        self.market, self.mechanism = self.bid(self.quotes)

    def bid(self, quotes: Quotes) -> tuple[Market, Mechanism]:
        name = self.config.mechanism.function
        if name == "vcg":
            valued = self.appraise(quotes)
            sell = partial(matching.auction, values=valued.offers, asks=valued.asks)
            return self.economy.market(1, valued.client_values, valued.server_values), sell
        lottery = partial(matching.random_assignment, seed=derive(self.config.seed, "lottery", 1))
        market = self.economy.rank(1, quotes, tuple(self.scores.tolist()))
        return market, getattr(matching, name, lottery)

    def appraise(self, quotes: Quotes) -> Bids:
        bids = paper_bids(self.economy, quotes, tuple(self.scores.tolist()))
        return appraised(bids, SimpleNamespace(scores=self.scores / money.ONE, budget=None))

    def marked_up(self, client: int, factor: float) -> Quotes:
        """Return the quotes if one client follows ``strategy=markup``."""
        costs = self.economy.cost_table(self.quotes)
        liar = Client(number=client, round=1, cost=costs[client].mean(), history=[], memory={})
        decisions = Decisions(costs, {client: markup(liar, factor)})
        return decisions.sent(self.quotes, self.config.economy.max_quote)

    def play(
        self, quotes: Quotes, market: Market | None = None
    ) -> tuple[Matching, NDArray[np.int64]]:
        """Return the seats and the pay, if these are the quotes and everyone delivers."""
        ranked, mechanism = (
            (self.market, self.mechanism) if quotes is self.quotes else self.bid(quotes)
        )
        exchange = LocalExchange(mechanism, tuple(self.scores.tolist()))
        seats = exchange.match(market or ranked, quotes)
        delivered = dict.fromkeys(np.flatnonzero(seats.assignment >= 0).tolist(), 0)
        return seats, np.array(exchange.settle(delivered).rewards)


def try_lies(trial: Trial) -> Iterator[Row]:
    """Yield a row for each client and way of lying, with its gain in places, pay and profit."""
    market, quotes = trial.market, trial.quotes

    def outcome(client: int, seats: Matching, pay: NDArray[np.int64]) -> NDArray[np.int64]:
        server = seats.assignment[client]
        cost = quotes.asks[client, server] if server >= 0 else 0
        return np.array([-place(market, client, seats), pay[client], pay[client] - cost])

    honest = trial.play(quotes)
    for client in range(trial.config.clients):
        lie = best_lie(market, trial.mechanism, client)
        false = market.with_preferences(client, lie.ranking) if lie else market
        results = {"best ranking": trial.play(quotes, false)}
        for factor in ASK_FACTORS:
            results[f"ask x {factor:g}"] = trial.play(trial.marked_up(client, factor))
        for name, result in results.items():
            places, pay, profit = outcome(client, *result) - outcome(client, *honest)
            yield {"lie": name, "places": places, "pay": pay, "profit": profit}


def describe_seats(trial: Trial) -> Iterator[Row]:
    """Yield one row for the market: its seats, and what a server saves by lowering its offers."""
    quotes = trial.quotes
    seats, pay = trial.play(quotes)
    clients = np.flatnonzero(seats.assignment >= 0)
    pairs = clients, seats.assignment[clients]
    values = trial.appraise(quotes).offers

    def kept(server: int, result: Matching, paid: NDArray[np.int64]) -> int:
        return int((values[:, server] - paid)[result.assignment == server].sum())

    gains = []
    for server in range(trial.config.servers):
        offers = quotes.offers.copy()
        offers[:, server] = np.rint(offers[:, server] * OFFER_FACTOR)
        lowered = trial.play(replace(quotes, offers=offers))
        gains.append(kept(server, *lowered) - kept(server, seats, pay))
    yield {
        "seats": len(clients),
        "below": np.mean(pay[clients] < quotes.asks[pairs]),
        "above": np.mean(pay[clients] > quotes.offers[pairs]),
        "pay": pay[clients].mean(),
        "surplus": (values - quotes.asks)[pairs].sum(),
        "score": trial.scores[clients].mean() / money.ONE,
        "latency": trial.economy.latency[pairs].mean(),
        "gainers": np.mean(np.greater(gains, 0)),
    }


def summarise_lies(table: pd.DataFrame) -> Iterator[Row]:
    for lie, rows in table.groupby("lie", sort=False):
        means = rows.groupby("seed")[["pay", "profit"]].mean()
        yield {
            "lie": lie,
            "better_seat": (rows.places > 0).mean(),
            "places": rows.places[rows.places > 0].mean(),
            **_interval("pay_change", means.pay),
            "more_profit": (rows.profit > 0).mean(),
            **_interval("profit_change", means.profit),
        }


def summarise_seats(table: pd.DataFrame) -> Iterator[Row]:
    yield table.drop(columns="seed").mean().to_dict() | _interval("surplus", table.surplus)


def _interval(name: str, values: pd.Series) -> Row:
    mean, low, high, _ = mean_interval(values)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def markdown(summary: pd.DataFrame) -> str:
    def cell(row: dict[Hashable, Any], name: str) -> str:
        spec = COLUMNS[name][1]
        if f"{name}_low" in row:
            ends = row[f"{name}_low"], row[f"{name}_high"]
            return Interval(row[name], *ends, row["markets"]).text(spec)
        return "-" if pd.isna(row[name]) else format(row[name], spec)

    names = [name for name in COLUMNS if name in summary]
    rows = ([cell(row, name) for name in names] for row in summary.to_dict("records"))
    return markdown_table([COLUMNS[name][0] for name in names], rows)


def gather(config: Config, markets: int, study: Callable[[Trial], Iterator[Row]]) -> pd.DataFrame:
    trials = (Trial(config.model_copy(update={"seed": seed})) for seed in range(markets))
    return pd.DataFrame(row | {"seed": each.config.seed} for each in trials for row in study(each))


def measure(
    study: Callable[[Trial], Iterator[Row]],
    summarise: Callable[[pd.DataFrame], Iterator[Row]],
    overrides: list[str],
) -> pd.DataFrame:
    """Return the summary of a study under each of the methods."""
    configs = {method: new_config([f"mechanism={method}", *overrides], {}) for method in METHODS}
    return pd.DataFrame(
        {"mechanism": method, "markets": MARKETS} | row
        for method, config in configs.items()
        for row in summarise(gather(config, MARKETS, study))
    )


RESULTS = {
    "lies": partial(measure, try_lies, summarise_lies),
    "seats": partial(measure, describe_seats, summarise_seats),
}
TABLES = {
    "lies": lambda folder: markdown(read_results(folder, "lies")),
    "seats": lambda folder: markdown(read_results(folder, "seats")),
}
