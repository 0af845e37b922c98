import itertools

import numpy as np
import pytest

from scopefl import InputError
from scopefl.contribution import or_shapley_values, shapley_values

SIZES = {"a": 1, "b": 2, "c": 5}


def test_equals_carrying_a_model_for_every_coalition():
    rng = np.random.default_rng(0)
    start = rng.normal(size=4)
    rounds = [{player: {"w": rng.normal(size=4)} for player in SIZES} for _ in range(3)]
    models = {frozenset(s): start for k in range(4) for s in itertools.combinations(SIZES, k)}
    for updates in rounds:
        for coalition in filter(None, models):
            steps, weights = zip(*((updates[p]["w"], SIZES[p]) for p in coalition), strict=True)
            models[coalition] = models[coalition] + np.average(steps, 0, weights)

    values = or_shapley_values({"w": start}, iter(rounds), SIZES, lambda m: np.cos(m["w"]).sum())
    assert values == pytest.approx(shapley_values(SIZES, lambda s: np.cos(models[s]).sum()))


def test_refuses_a_group_that_changes():
    with pytest.raises(InputError, match="round 1"):
        or_shapley_values({"w": 0.0}, [{"a": {"w": 1.0}}], SIZES, lambda model: model["w"])
