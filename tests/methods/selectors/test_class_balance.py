"""Fed-CBS and HiCS-FL, against their formulas and in runs."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import entropy, spearmanr

import scopefl
from scopefl import InputError
from scopefl.methods.selectors.fed_cbs import fed_cbs, imbalance
from scopefl.methods.selectors.hics import estimated_entropies, hics
from tests.small import assert_same_run, play, world

SMALL = {"model": "mlp", "training.optimizer": "sgd", "training.learning_rate": 0.05}


@pytest.fixture(scope="module")
def two_seats(tmp_path_factory):
    """The market and the context of a first round with four clients and two seats."""
    seen = []

    def spy(market, context):
        seen.append((market, context))
        return {}

    play(
        tmp_path_factory.mktemp("runs"), mechanism=spy, model="mlp", clients=4, servers=1, rounds=1
    )
    return seen[0]


def chosen(matching):
    return tuple(np.flatnonzero(matching.assignment >= 0))


def test_qcid_equals_the_papers_form_in_inner_products():
    counts = np.random.default_rng(0).integers(50, size=(3, 10)).astype(float)
    expected = (counts @ counts.T).sum() / counts.sum() ** 2 - 1 / 10
    assert imbalance(counts.sum(axis=0, keepdims=True)) == pytest.approx([expected])


def test_fed_cbs_draws_pairs_with_the_papers_probabilities(two_seats):
    market, context = two_seats
    counts = np.array([[9, 1], [2, 3], [1, 5], [7, 2]])

    def qcid(*clients):
        return 2 * (counts[[*clients], 0].sum() / counts[[*clients]].sum() - 0.5) ** 2

    first = np.array([1 / qcid(c) + 10 * np.sqrt(3 * np.log(5) / 2) for c in range(4)])
    expected = Counter()
    for a in range(4):
        second = {b: qcid(a, b) ** -2 for b in range(4) if b != a}
        for b, odds in second.items():
            expected[min(a, b), max(a, b)] += first[a] / first.sum() * odds / sum(second.values())
    contexts = (
        replace(context, round=5, seed=seed, memory={}, _label_counts=lambda: counts)
        for seed in range(600)
    )
    found = Counter(chosen(fed_cbs(market, each, exploration=10, power=1)) for each in contexts)
    for pair, chance in expected.items():
        assert found[pair] / 600 == pytest.approx(chance, abs=0.06)


def test_hics_prefers_the_balanced_group_until_its_horizon(two_seats):
    market, context = two_seats
    biases = np.array([[2, -1, -1], [2.1, -1, -1.1], [0.1, 0, -0.1], [0.1, 0.01, -0.11]])
    known = {"last_seated": np.ones(4, int), "_findings": lambda: dict(enumerate(biases))}
    options = {"temperature": 0.5, "entropy_weight": 10, "clusters": 2, "gamma": 8, "horizon": 50}

    def share_of_balanced(number):
        contexts = (replace(context, round=number, seed=seed, **known) for seed in range(150))
        return np.mean([chosen(hics(market, each, **options)) == (2, 3) for each in contexts])

    assert share_of_balanced(2) > 0.95
    assert share_of_balanced(50) == pytest.approx(0.25, abs=0.1)


def test_hics_tries_everyone_and_its_estimates_follow_the_true_entropies(tmp_path):
    seen = []

    def spy(bids, context):
        seen.append(context.findings)
        return bids

    def from_one_class_to_all(labels, clients, rng):
        left, shares = rng.permutation(len(labels)), []
        for client in range(clients):
            shares.append(
                left[np.isin(labels[left], (np.arange(client + 1) + 3 * client) % 10)][:30]
            )
            left = left[~np.isin(left, shares[-1])]
        return shares

    settings = SMALL | {"partition": from_one_class_to_all, "capacity": 4, "servers": 1}
    run = play(tmp_path, mechanism="hics", bidding=spy, **settings)
    assert run.clients.query("round <= 2 and status == 'delivered'").client.nunique() == 8
    estimates = estimated_entropies(np.array([seen[-1][client] for client in range(8)]), 1)
    true = entropy(world(**settings).setup.label_counts, axis=1)
    assert spearmanr(estimates, true).statistic > 0.8


def test_hics_resumes_and_needs_its_measure(tmp_path):
    whole, half = (play(tmp_path, mechanism="hics", rounds=rounds, **SMALL) for rounds in (4, 3))
    assert_same_run(scopefl.resume(half.folder, rounds=4), whole)
    with pytest.raises(InputError, match="does not record the output layer's bias"):
        play(tmp_path, mechanism="hics", contribution="shapley")
