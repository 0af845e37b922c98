from pathlib import Path

import pandas as pd
import pytest
from experiments.incentives.tables import describe_seats, gather, markdown, summarise_lies, try_lies

from scopefl.config.arguments import new_config

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("mechanism", ["ttc", "auction"])
def test_only_the_auction_makes_the_true_ask_best_and_pays_it(mechanism):
    config = new_config([f"mechanism={mechanism}", "clients=12", "servers=4", "capacity=2"], {})
    lies, seats = gather(config, 3, try_lies), gather(config, 3, describe_seats)
    assert (lies.profit < 0).any()
    assert (lies.profit > 0).any() == (mechanism == "ttc")
    assert seats.below.any() == seats.above.any() == (mechanism == "ttc")


def test_shares_count_clients_and_intervals_count_markets():
    gains = {"seed": [0, 0, 1, 1], "places": [3, -1, 0, 0], "pay": [4, 0, 2, 2]}
    table = pd.DataFrame(gains | {"profit": [1, 1, 3, 3], "lie": "ask"})
    summary = pd.DataFrame(summarise_lies(table)).assign(markets=2)
    assert markdown(summary).splitlines()[-1] == (
        "| ask | 25.0% | 3.0 | +2.0 (+2.0 and +2.0) | 100.0% | +2.0 (+1.0 and +3.0) |"
    )


@pytest.mark.parametrize("name", ["seats", "lies"])
def test_the_manual_shows_the_committed_results(name):
    header, _, *rows = markdown(
        pd.read_csv(ROOT / f"scripts/experiments/incentives/results/{name}.csv")
    ).splitlines()
    page = (ROOT / "docs/auction.md").read_text()
    _, *shown = page.split(f"{header}\n")[1].split("\n\n")[0].splitlines()
    assert shown
    assert set(shown) <= set(rows)
