from collections import Counter

import pandas as pd
import pytest

from scopefl import InputError
from scopefl.matching import Market, da, serial_dictatorship, ttc

WISHES = {"a": ["x", "y"], "b": ["x", "z"], "c": ["y", "x", "z"]}


def test_a_shared_lottery_makes_ttc_and_da_a_serial_dictatorship():
    for seed in range(20):
        market = Market(WISHES, seed=seed)
        assert market.servers == ("x", "y", "z")
        by_lottery = serial_dictatorship(market, market.priorities_of("x"))
        assert ttc(market) == da(market) == serial_dictatorship(market, seed=seed) == by_lottery


@pytest.mark.parametrize(("lottery", "outcomes"), [("shared", 6), ("each", 36)])
def test_all_orders_are_about_as_likely(lottery, outcomes):
    markets = (Market(WISHES, lottery=lottery, seed=seed) for seed in range(1800))
    counts = Counter((*m.priorities_of("x"), *m.priorities_of("y")) for m in markets)
    assert list(counts.values()) == pytest.approx([1800 / outcomes] * outcomes, rel=0.5)


def test_capacities_name_the_servers():
    market = Market(WISHES, capacities={"w": 1, "x": 2, "y": 0, "z": 1})
    assert sorted(market.priorities_of("w")) == ["a", "b", "c"]
    with pytest.raises(InputError, match="ranks 'z', which is not a server"):
        Market(WISHES, capacities={"x": 1, "y": 1})
    with pytest.raises(InputError, match="servers have no order"):
        Market(WISHES, capacities=[1, 2, 3])
    with pytest.raises(InputError, match="'shared' or 'each'"):
        Market(WISHES, lottery="single")


@pytest.mark.parametrize("pad", [None, float("nan"), pd.NA, ""])
def test_padding_names_no_server(pad):
    padded = {client: [*row, pad, pad][:3] for client, row in WISHES.items()}
    assert Market(padded) == Market(WISHES)


def test_a_lottery_too_large_to_hold_is_refused():
    with pytest.raises(InputError, match="over the limit of 100,000,000 pairs"):
        Market({k: [k] for k in range(20_000)})
