import math

import pytest
import torch

from scopefl import InputError
from scopefl.methods.measures.influence import influence
from scopefl.methods.measures.interface import Group, apply_measure
from scopefl.methods.measures.learning_quality import learning_quality
from scopefl.methods.measures.shapley import shapley


@pytest.fixture
def group():
    """The model is its own logits for one image of class 0. Client 3 helps it, client 7 harms."""
    updates = {3: {"w": torch.tensor([[4.0, 0.0]])}, 7: {"w": torch.tensor([[0.0, 4.0]])}}
    start, labels = {"w": torch.tensor([[0.0, 1.0]])}, torch.tensor([0])
    return Group(updates, {3: 3, 7: 1}, 0, start, labels, lambda w: w["w"], lambda c, w: c / 10, {})


def sigmoid(x):
    return 1 / (1 + math.exp(-x))


def test_shapley(group):
    assert shapley(group) == {3: 1, 7: 0}


def test_influence(group):
    expected = {3: sigmoid(1) - sigmoid(-5), 7: sigmoid(3) - sigmoid(1)}
    assert influence(group) == pytest.approx(expected, rel=1e-5)


def test_learning_quality(group):
    before = -math.log(sigmoid(-1))
    assert learning_quality(group) == pytest.approx({3: before - 0.3, 7: before - 0.7})


@pytest.mark.parametrize("answer", [None, {3: 1.0}, {3: "a", 7: "b"}, [1.0, 2.0]])
def test_a_wrong_answer_is_explained(group, answer):
    with pytest.raises(InputError, match=r"for the clients \[3, 7\]"):
        apply_measure(lambda _: answer, group)
