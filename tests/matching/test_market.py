import os
import pickle
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from scopefl.errors import InputError
from scopefl.matching import Market, Matching, audit, max_score, random_market, ttc
from tests.matching.oracles import PAPER, cases


def padded(rows):
    width = max(map(len, rows), default=0)
    return [[*row, *[-1] * (width - len(row))] for row in rows]


def test_dicts_arrays_frames_and_pickles_give_the_same_market():
    for case in cases(60):
        market = case.market()
        assert {c: market.preferences_of(c) for c in market.clients} == case.preferences
        assert {s: market.priorities_of(s) for s in market.servers} == case.priorities
        from_arrays = Market.from_arrays(
            padded([market.preference_row(i) for i in range(len(market.clients))]),
            padded([market.priority_row(j) for j in range(len(market.servers))]),
            market.capacities,
            clients=market.clients,
            servers=market.servers,
        )
        copies = {from_arrays, Market(*market.to_frames()), pickle.loads(pickle.dumps(market))}
        assert copies == {market}


def test_any_hashable_is_a_name():
    clients, servers = [0, ("a", 1), frozenset()], ["", (2, 3), 0]
    market = Market(dict.fromkeys(clients, servers), dict.fromkeys(servers, clients), 1)
    matching = ttc(market)
    assert matching.to_dict() == dict(zip(clients, servers, strict=True))
    assert Matching.from_dict(market, matching.to_frame()["server"]) == matching
    assert Market(*market.to_frames()) == market


def test_a_market_shares_no_array_that_can_be_changed():
    rows = np.array([[0, 1], [1, 0]], np.int32)
    market = Market.from_arrays(rows, rows, 1)
    rows[:] = 0
    assert market.preference_row(1).tolist() == [1, 0]
    for matching in (ttc(market), pickle.loads(pickle.dumps(ttc(market)))):
        own = matching.market
        arrays = own.capacities, own.preference_row(0), own.priority_row(0), matching.assignment
        assert not any(array.flags.writeable for array in arrays)


def test_with_preferences_changes_one_list_of_a_copy():
    market = PAPER.market()
    changed = market.with_preferences("Bob", ["E"])
    assert changed == PAPER._replace(preferences=PAPER.preferences | {"Bob": ["E"]}).market()
    assert changed != market == PAPER.market()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": ["x", "x"]}, {"x": []}, 1), "client 'a' ranks server 'x' twice"),
        (({"a": []}, {"x": ["b"]}, 1), "server 'x' ranks 'b', which is not a client"),
        (({"a": [["x"]]}, {"x": []}, 1), r"ranks \['x'\], which is not a server"),
        (({"a": "x"}, {"x": []}, 1), "must have a list of servers, best first, not str"),
        (({"a": {"x"}}, {"x": []}, 1), "not set"),
        (([[0]], [[0]], 1), "preferences must be a dict"),
        (({}, {None: []}, 1), "named None"),
        (({}, {"x": []}, {}), "leave out server 'x'"),
        (({}, {"x": []}, {"x": 1, "y": 1}), "name 'y', which is not a server"),
        (({}, {"x": []}, [1, 1]), "2 capacities for 1 servers"),
        *[(({}, {"x": []}, {"x": bad}), "has capacity") for bad in (-1, 1.5, "2", np.nan, 2**63)],
    ],
)
def test_bad_dicts_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Market(*arguments)


@pytest.mark.parametrize(
    ("preferences", "message"),
    [
        ([[0, 0]], "client 0 ranks server 0 twice"),
        (np.array([[0, 2]], np.int32), "ranks index 2"),
        (np.array([[-2, 0]], np.int32), "ranks index -2"),
        ([[2**32, 1]], "ranks index 4294967296"),
        ([[-1, 0]], "-1 may only pad the end"),
        ([[-1, 0, -1]], "-1 may only pad the end"),
        ([[0.5]], "array of integers"),
        ([[0], [0, 1]], "pad short rows"),
    ],
)
def test_bad_arrays_are_refused(preferences, message):
    with pytest.raises(InputError, match=message):
        Market.from_arrays(preferences, [[0], [0]], 1)


@pytest.mark.parametrize("assignment", [[0] * 4, [5] * 5, [-2] * 5, [0.0] * 5, [[0] * 5]])
def test_bad_assignments_are_refused(assignment):
    with pytest.raises(InputError, match="assign"):
        Matching(PAPER.market(), assignment)


def test_scores_rank_highest_first_and_nan_is_unlisted():
    market = Market.from_scores(
        [[1, np.inf, -2], [np.nan, 0, 5]], [[1, np.nan, 3], [2, np.nan, -np.inf]], 1
    )
    assert [market.preferences_of(i) for i in range(2)] == [[1, 0, 2], [2, 1]]
    assert [market.priorities_of(j) for j in range(3)] == [[1, 0], [], [0, 1]]


def test_the_lottery_depends_on_the_seed_and_the_shape_alone():
    flat = np.zeros((12, 9))
    lottery = Market.from_scores(flat, flat, 1, seed=4)
    assert lottery != Market.from_scores(flat, flat, 1, seed=5)
    scores = np.random.default_rng(0).integers(0, 3, flat.shape)
    market = Market.from_scores(scores, scores, 1, seed=4)
    for i, row in enumerate(-scores):
        assert market.preferences_of(i) == sorted(lottery.preferences_of(i), key=row.item)
    for j, column in enumerate(-scores.T):
        assert market.priorities_of(j) == sorted(lottery.priorities_of(j), key=column.item)


def test_global_random_state_is_left_alone():
    def state():
        return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = state()
    Market.from_scores(np.zeros((3, 3)), np.zeros((3, 3)), 1)
    random_market(5, 5, list_length=2)
    assert state() == before


def test_frames_of_scores_are_aligned_by_label():
    liking = pd.DataFrame({"x": [2, 1], "y": [1, None]}, index=["a", "b"], dtype="Int64")
    merit = pd.DataFrame({"y": [1, 2], "x": [9, 3]}, index=["b", "a"])
    market = Market.from_scores(liking, merit, pd.Series({"y": 2, "x": 1}))
    assert market == Market(
        {"a": ["x", "y"], "b": ["x"]}, {"x": ["b", "a"], "y": ["a", "b"]}, {"x": 1, "y": 2}
    )
    assert max_score(market, merit).to_dict() == {"a": "y", "b": "x"}
    with pytest.raises(InputError, match="the rows of server_scores name 'y'"):
        Market.from_scores(liking, merit.T, 1)


def test_a_matching_as_a_frame():
    market = Market({"a": ["y", "x"], "b": []}, {"x": ["a"], "y": []}, 1)
    frame = ttc(market).to_frame()
    assert frame.to_csv(lineterminator="\n") == "client,server,rank,priority\na,x,2,1\nb,,,\n"
    assert audit(market, frame["server"]).stable


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def test_importing_loads_no_heavy_library():
    loaded = run_python("import sys, scopefl.matching; print(*sys.modules)").split()
    assert not {"torch", "web3", "hydra", "pandas", "matplotlib"} & set(loaded)


def test_it_runs_where_no_cache_can_be_written():
    # With this locator alone Numba finds no place for a cache, as in a read-only container.
    code = "from scopefl.matching import *; print(Market({'a': []}, {}, 1).clients)"
    assert run_python(code, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator") == "('a',)"
