"""Measure what a few clients gain by keeping to a lie for many rounds.

Nobody trains. Each market has 64 clients and 9 seats for 80 rounds, and every eighth client lies.
A lie is a function for ``strategy=``, which is also told the client's score.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from result_tables import markdown_table, read_results

from scopefl import Decision
from scopefl.config.arguments import new_config
from scopefl.methods.strategies.interface import Client
from scopefl.methods.traits import Method
from scopefl.report import Interval, mean_interval
from scopefl.simulation.round.loop import rounds_without_training
from scopefl.simulation.round.strategists import Strategists
from scopefl.simulation.world.building import World, build_world
from scopefl.training.state import as_fractions

ROUNDS, MARKETS = 80, 8
BASE = {"clients": 64, "servers": 3, "capacity": 3, "devices": "lognormal", "model": "mlp"}
LIARS = tuple(range(0, 64, 8))

Lie = Callable[[Client, float], Decision]

HIGHER: dict[str, Lie] = {"ask x 1.25": lambda client, _: Decision(ask=1.25 * client.cost)}
SHADING: dict[str, Lie] = {
    "ask x (0.8 + 0.4 score)": lambda client, score: Decision(ask=(0.8 + 0.4 * score) * client.cost)
}
SHIRKING: dict[str, Lie] = {
    "effort 0.25": lambda client, _: Decision(effort=0.25),
    "effort 0.25 in the last 10 rounds": lambda client, _: Decision(
        effort=0.25 if client.round > ROUNDS - 10 else 1
    ),
}
METHODS = {
    "auction": ("mechanism=auction", HIGHER | SHADING | SHIRKING),
    "with recovery 0.3": ("mechanism=auction +bidding.recovery=0.3", HIGHER | SHADING),
    "with a budget": (
        "mechanism=auction costs=lasting economy.budget=300",
        HIGHER | SHADING | SHIRKING,
    ),
}


def profit(world: World, lie: Lie | None) -> float:
    """Return the liars' pay minus their true costs, over a market's rounds."""
    scores, total = [1.0] * world.config.clients, 0.0
    if lie:
        strategy = Method("lie", lambda client: lie(client, scores[client.number]), {})
        world = replace(world, methods=replace(world.methods, strategy=strategy), strategists=LIARS)
    for result in rounds_without_training(world, ROUNDS, world.config.seed, Strategists()):
        scores[:] = as_fractions(result.settlement.scores)
        seats, pay = result.settled, result.settlement.rewards
        total += sum(pay[client] - seats[client].cost for client in LIARS if client in seats)
    return total


def measure(overrides: list[str]) -> pd.DataFrame:
    """Return each lie's gain, as a share of the same clients' mean profit without it."""
    rows = []
    for method, (keys, lies) in METHODS.items():
        worlds = [
            build_world(new_config([*keys.split(), *overrides], BASE | {"seed": seed}))
            for seed in range(MARKETS)
        ]
        honest = np.array([profit(world, None) for world in worlds])
        for name, lie in lies.items():
            lying = np.array([profit(world, lie) for world in worlds])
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
