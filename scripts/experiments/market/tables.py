"""The market track's tables, and what shirkers gain under the auction by faking their work."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from result_tables import markdown_table, read_results

from scopefl import Decision, Turn
from scopefl.config.arguments import new_config
from scopefl.methods.strategies.interface import Client
from scopefl.report import mean_interval
from scopefl.simulation.world.building import build_world
from scopefl.study import Study
from scopefl.study.bench.market.lies import Accounts
from scopefl.study.bench.market.ranking import SUITE, read_rows, run_in_memory
from scopefl.study.bench.market.views import all_tables

SEEDS = (0, 1, 2)
APART = 5
"""Every fifth client shirks."""
CHEATS = {"does a quarter of the work": 1, "and multiplies its update by 4": 4}


def shirk(client: Client) -> Decision:
    return Decision(effort=1 if client.number % APART else 0.25)


def inflate(turn: Turn, scale: float) -> dict:
    factor = 1 if turn.client % APART else scale
    return {name: factor * tensor for name, tensor in turn.train().items()}


def measure_faking(overrides: list[str]) -> pd.DataFrame:
    """Return the shirkers' gain in percent, as the market track counts it, under each seed."""

    def accounts(seed: int, cheating: dict) -> Accounts:
        settings = Study.load(SUITE).settings("truthful", "auction", cheating, {"seed": seed})
        world = build_world(new_config(overrides, settings))
        return Accounts.of((each.result for each in run_in_memory(world)), world.config.clients)

    rows = []
    for seed in SEEDS:
        honest = accounts(seed, {})
        for name, scale in CHEATS.items():
            keys = {"strategy": shirk, "scenario": partial(inflate, scale=scale)}
            gains = accounts(seed, keys | {"scenario.fraction": 1}).profits - honest.profits
            rows.append([name, seed, 100 * np.sum(gains[::APART]) / honest.bases[::APART].sum()])
    return pd.DataFrame(rows, columns=["cheat", "seed", "gain"])


def faking_table(folder: Path) -> str:
    groups = read_results(folder, "faking").groupby("cheat", sort=False)
    rows = ([name, mean_interval(own.gain).text("+.0f")] for name, own in groups)
    return markdown_table(["every fifth client", "change in their profit, %"], rows)


def shipped_table(name: str, folder: Path) -> str:
    return next(table for table in all_tables(read_rows()) if table.name == name).markdown()


RESULTS = {"faking": measure_faking}
TABLES = {
    **{name: partial(shipped_table, name) for name in ("accuracy", "lies", "clients")},
    "faking": faking_table,
}
