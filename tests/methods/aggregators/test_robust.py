import os

import byzfl
import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from scopefl import InputError
from scopefl.methods.aggregators import _robust
from scopefl.methods.aggregators.covering import covering
from scopefl.methods.aggregators.equal_steps import equal_steps
from scopefl.methods.aggregators.flame import flame
from scopefl.methods.aggregators.fltrust import fltrust
from scopefl.methods.aggregators.geometric_median import geometric_median
from scopefl.methods.aggregators.interface import (
    UpdateBuffer,
)
from scopefl.methods.aggregators.krum import krum
from scopefl.methods.aggregators.median import median
from scopefl.methods.aggregators.norm_clip import norm_clip
from scopefl.methods.aggregators.trimmed_mean import trimmed_mean
from scopefl.methods.traits import Method
from tests.networks import with_batch_norm
from tests.small import assert_same_run, play, slow

RULES = [median, trimmed_mean, krum, geometric_median]


def rows(count, seed=0):
    rng = np.random.default_rng([count, seed])
    return torch.tensor(rng.normal(size=(count, 23)) * rng.uniform(0.5, 3, (count, 1)))


def equally(updates):
    return torch.full((len(updates),), 1 / len(updates))


@pytest.mark.parametrize("mixing", [False, True])
@pytest.mark.parametrize(("count", "bad"), [(7, 2), (10, 3), (40, 12)])
@pytest.mark.parametrize("rule", RULES)
def test_rules_equal_byzfl(monkeypatch, rule, count, bad, mixing):
    monkeypatch.setattr(_robust, "_BLOCK_NUMBERS", 100)
    theirs = {
        median: byzfl.Median(),
        trimmed_mean: byzfl.TrMean(bad),
        krum: byzfl.Krum(bad + 1),  # It counts one neighbour more than the paper does.
        geometric_median: byzfl.GeometricMedian(nu=1e-8, T=2000),
    }[rule]
    updates = rows(count)
    expected = theirs(byzfl.NNM(bad)(updates.numpy()) if mixing else updates.numpy())
    np.testing.assert_allclose(rule(updates, equally(updates), 0.3, mixing), expected, atol=1e-5)


def test_the_geometric_median_minimises_the_weighted_distances():
    updates, weights = rows(6), torch.tensor([0.1, 0.3, 0.2, 0.05, 0.15, 0.2])
    points = updates.numpy()
    best = minimize(lambda z: weights.numpy() @ np.linalg.norm(points - z, axis=1), points.mean(0))
    np.testing.assert_allclose(geometric_median(updates, weights), best.x, atol=1e-3)


@pytest.mark.parametrize("mixing", [False, True])
@pytest.mark.parametrize("outlier", [0, 3e38])
@pytest.mark.parametrize("rule", RULES)
def test_a_minority_cannot_move_the_result_far(rule, outlier, mixing):
    updates = (5 + rows(10) / 100).float()
    updates[:3] = outlier
    assert (rule(updates, equally(updates), 0.3, mixing) - 5).abs().max() < 0.1


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("rule", RULES)
def test_equal_updates_give_that_update_however_few(rule, count):
    updates = rows(1).repeat(count, 1)
    torch.testing.assert_close(rule(updates, equally(updates), 0.49, True), updates[0])


def combine(buffer, count, **known):
    given = {"round_number": 1, "rng": np.random.default_rng(0), "memory": {}, "reference": None}
    return buffer.combine(**given | known, scores=[1] * count, parameters=["w"])


def trusted(*updates):
    def update(row):
        return {"w": torch.tensor(row[:2]), "variance": torch.tensor(row[2:])}

    buffer = UpdateBuffer(
        Method("fltrust", fltrust, {}, {"context"}), update([0.0] * 3), lambda _: 1
    )
    for client, row in enumerate(updates):
        buffer.add((client,), update(row))
    found = combine(buffer, len(updates), reference=lambda _: update([2.0, 0.0, 9.0]))
    return [*found["w"].tolist(), *found["variance"].tolist()]


def test_fltrust_on_an_example_worked_by_hand():
    # The cosines are 1, 0.6, -1 and none. At length 2 the first two are (2, 0) and (1.2, 1.6).
    found = trusted([0.5, 0.0, -0.8], [30.0, 40.0, 0.8], [-1.0, 0.0, 5.0], [0.0, 0.0, 5.0])
    assert found == pytest.approx([2.72 / 1.6, 0.96 / 1.6, -0.32 / 1.6])


def combined(rule, updates, model=None, sizes=None, known=None, **options):
    """All columns but the last are parameters."""

    def update(row):
        return {"w": row[:-1], "variance": row[-1:]}

    model = update(torch.zeros_like(updates[0]) if model is None else model)
    method = Method("rule", rule, options, {"context"})
    buffer = UpdateBuffer(method, model, (sizes or [1] * len(updates)).__getitem__)
    for client, row in enumerate(updates):
        buffer.add((client,), update(row))
    found = combine(buffer, len(updates), **known or {})
    return torch.cat([found["w"], found["variance"]])


def test_equal_steps_on_an_example_worked_by_hand():
    # Half the examples are at length 10 or less: (10, 0), (6, 8) and (0, 10), at 1 : 2 : 1.
    updates = torch.tensor([[2.0, 0, 4], [6, 8, -8], [0, 30, 1], [0, 0, 0]])
    found = combined(equal_steps, updates, sizes=[10, 20, 10, 99])
    assert found.tolist() == pytest.approx([5.5, 6.5, 1])


@pytest.mark.parametrize("factor", [1e-9, 8, 1e9])
def test_no_length_of_a_minority_stretches_equal_steps(factor):
    updates = torch.ones(7, 5)
    updates[:3] *= factor
    torch.testing.assert_close(combined(equal_steps, updates), torch.ones(5))
    held_by_one = combined(equal_steps, updates, sizes=[99, 1, 1, 1, 1, 1, 1])
    assert held_by_one.tolist() == pytest.approx([2 if factor > 1 else 0.5] * 4 + [1])


def test_covering_weighs_single_classes_by_their_need_whatever_the_sizes():
    known = {"findings": lambda: {"classes": np.eye(2)}, "class_losses": lambda: [9.0, 1.0]}
    found = combined(covering, torch.eye(3)[:2], sizes=[10, 90], known=known)
    assert found.tolist() == pytest.approx([0.75, 0.25, 0], abs=0.01)


@pytest.mark.parametrize("bound", [None, 6.0])
def test_norm_clip_equals_byzfl(bound):
    updates, sizes = rows(8), list(range(1, 9))
    trained = updates[:, :-1].numpy()
    theirs = byzfl.Clipping(bound or float(np.median(np.linalg.norm(trained, axis=1))))
    expected = np.average(theirs(trained.copy()), axis=0, weights=sizes)
    np.testing.assert_allclose(
        combined(norm_clip, updates, None, sizes, bound=bound)[:-1], expected
    )


@pytest.mark.parametrize("compare", ["models", "updates"])
@pytest.mark.parametrize("count", [4, 7, 20])
def test_flame_keeps_the_first_majority_that_single_links_join(count, compare):
    updates, model = rows(count), rows(1, seed=1)[0]
    points = (updates + model * (compare == "models"))[:, :-1]
    distances = cdist(points, points, "cosine")
    for reach in np.unique(distances):
        groups = connected_components(distances <= reach)[1]
        if (kept := groups == np.bincount(groups).argmax()).sum() > count / 2:
            break
    lengths = updates[:, :-1].norm(dim=1)
    clipped = updates * (np.median(lengths) / lengths).clamp(max=1)[:, None]
    found = combined(flame, updates, model, noise=0, compare=compare)
    torch.testing.assert_close(found, clipped[kept].mean(dim=0))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_flame_adds_noise_by_the_median_length_to_parameters_alone(count):
    updates = torch.ones(count, 10_001)
    found = combined(flame, updates, noise=0.002) - 1
    assert (found[:-1].std(), found[-1]) == pytest.approx((0.2, 0), abs=0.005)
    assert not combined(flame, 0 * updates).any()


def test_fltrust_stays_when_it_trusts_nobody():
    assert trusted([-1.0, 3.0, 1.0]) == [0, 0, 0]


@slow
@pytest.mark.parametrize(
    ("name", "at"),
    [
        *((rule.__name__, "top") for rule in [*RULES, fltrust]),
        ("median", "edge"),
        ("fltrust", "edge"),
    ],
)
def test_each_resists_long_flipped_steps_with_batch_norm(tmp_path, name, at):
    run = play(
        tmp_path,
        *("scenario=sign_flip", "scenario.scale=30", "scenario.fraction=0.125", "partition=iid"),
        *("servers=2", "capacity=4", "mechanism=random", "training.learning_rate=0.02"),
        aggregation={"name": name, "at": at, "mixing": at == "top"},
        model=with_batch_norm,
    )
    assert run.rounds.loss.is_monotonic_decreasing
    assert run.rounds.accuracy.iloc[-1] > 0.4


@slow
@pytest.mark.skipif(not os.environ.get("SCOPEFL_TEST_SLOW"), reason="set SCOPEFL_TEST_SLOW")
def test_fltrust_repeats_on_other_workers(tmp_path):
    settings = ("aggregation=fltrust", "mechanism=random", "edge_rounds=2", "rounds=2")
    runs = [play(tmp_path, *settings, f"executor.workers={n}", scenario="alie") for n in (1, 2)]
    assert_same_run(*runs)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ("aggregation=krum aggregation.bad_share=0.5", "aggregation.bad_share=0.5"),
        ("aggregation=fltrust aggregation.root_size=101", "101 of the 100 validation"),
    ],
)
def test_bad_options_are_explained(tmp_path, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        play(tmp_path, *settings.split(), mechanism="random")
