import math
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest

from scopefl import InputError
from scopefl.config import rules
from scopefl.contribution import shapley_values
from scopefl.methods.measures.shapiq import Estimator, shapiq
from tests.small import play

pytest.importorskip("shapiq")

WORTH = dict(zip([3, 5, 8, 13, 21, 34, 55, 89], [4, -2, 0, 1, 7, 3, -1, 2], strict=True))


def group_of(score, seed=2**62):
    return SimpleNamespace(clients=tuple(WORTH), score=score, seed=seed)


def concave(coalition):
    return 50 + math.sqrt(4 + sum(WORTH[client] for client in coalition))


@pytest.mark.parametrize("estimator", get_args(Estimator))
def test_each_estimator_keeps_its_budget_and_comes_near_the_exact_values(estimator):
    asked = set()

    def score(coalition):
        asked.add(frozenset(coalition))
        return concave(coalition)

    values = shapiq(group_of(score), 128, estimator)
    exact = shapley_values(WORTH, concave)
    assert len(asked) <= 128
    assert list(values) == list(exact)
    assert np.abs(np.subtract([*values.values()], [*exact.values()])).mean() < 0.12
    assert values == shapiq(group_of(score), 128, estimator)
    assert values != shapiq(group_of(score, seed=1), 128, estimator)


def test_a_budget_that_covers_all_coalitions_gives_exact_values():
    assert shapiq(group_of(concave), 256) == shapley_values(WORTH, concave)


def test_a_coalition_that_overflows_leaves_no_value():
    values = shapiq(group_of(lambda some: math.inf if 8 in some else 1), 64, "KernelSHAP")
    assert all(map(math.isnan, values.values()))


def test_a_run_values_a_group_that_is_too_large_for_exact_values(tmp_path):
    large = {"model": "mlp", "clients": 12, "servers": 1, "capacity": 12, "rounds": 1}
    run = play(tmp_path, "contribution=shapiq", "contribution.budget=64", **large)
    assert run.clients.contribution.notna().all()
    assert 48 < run.rounds.coalitions[0] <= 64


@pytest.mark.parametrize("key", ["contribution", "also_measure"])
def test_the_missing_extra_is_named(tmp_path, monkeypatch, key):
    monkeypatch.setattr(rules, "find_spec", lambda name: name != "shapiq")
    with pytest.raises(InputError, match=r"\[valuation\] extra"):
        play(tmp_path, f"{key}=shapiq")
