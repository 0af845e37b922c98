import numpy as np
import pytest
import torch
from sklearn import metrics as sk

import scopefl
from scopefl import InputError
from scopefl.methods.metrics import (
    MetricContext,
    auc,
    check_argument_order,
    macro_f1,
    worst_class,
    worst_clients,
)
from tests.small import assert_same_run, play


@pytest.mark.parametrize("classes", [2, 5])
def test_they_are_scikit_learns(classes):
    generator = torch.Generator().manual_seed(classes)
    labels = torch.randint(classes, (200,), generator=generator)
    outputs = torch.randn(200, classes, generator=generator) + torch.eye(classes)[labels]
    odds, chosen = outputs.double().softmax(1), outputs.argmax(1)
    area = sk.roc_auc_score(labels, odds[:, 1] if classes == 2 else odds, multi_class="ovr")
    assert auc(outputs, labels) == pytest.approx(area)
    recall, f1 = sk.precision_recall_fscore_support(labels, chosen)[1:3]
    assert macro_f1(outputs, labels) == pytest.approx(f1.mean())
    assert worst_class(outputs, labels) == pytest.approx(recall.min())


def test_the_worst_clients_are_tested_on_their_own_mix_of_classes():
    # The recalls are 1 and 1/4, and the test set lacks the third class.
    labels, outputs = torch.tensor([0, 1, 1, 1, 1]), torch.eye(3)[[0, 1, 0, 0, 2]]
    counts = np.array([[0, 4, 9], [2, 2, 0], [0, 0, 5], *[[1, 0, 0]] * 9])
    found = worst_clients(outputs, labels, MetricContext(lambda: counts))
    assert found == pytest.approx((1 / 4 + 5 / 8) / 2)
    assert worst_class(outputs, labels) == 1 / 4


def Hits(outputs, labels):
    return (outputs.argmax(1) == labels).float().mean()


def test_they_are_columns_of_the_tested_rounds_and_resume(tmp_path):
    rows, settings = [], {"mechanism": "random", "metrics": ["macro_f1", Hits]}
    every = play(tmp_path, **settings, rounds=5)
    some = play(tmp_path, **settings, rounds=5, test_every=2, on_round=rows.append)
    assert every.rounds.Hits.tolist() == pytest.approx(every.rounds.accuracy.tolist())
    tested = ["accuracy", "loss", "macro_f1", "Hits"]
    assert some.rounds[tested].dropna(how="all").equals(every.rounds[tested].loc[[1, 3, 4]])
    assert some.rounds.validation_accuracy.equals(every.rounds.validation_accuracy)
    assert rows[-1]["macro_f1"] == pytest.approx(every.rounds.macro_f1[4])
    half = play(tmp_path, **settings, rounds=2)
    assert_same_run(scopefl.resume(half.folder, rounds=5, metrics=settings["metrics"]), every)


def test_a_run_ends_with_the_round_that_reaches_its_seconds_and_tests_it(tmp_path):
    run = play(tmp_path, mechanism="random", rounds=50, test_every=40, stop={"seconds": 9})
    assert run.rounds.clock_seconds.iloc[-2] < 9 <= run.rounds.clock_seconds.iloc[-1]
    assert run.rounds.accuracy.notna().tolist()[-2:] == [False, True]
    assert run.info["stopped_by"] == "seconds"


@pytest.mark.parametrize(
    ("metrics", "text"),
    [
        ("f1", "metrics=f1 is not known; give macro_f1"),
        (["auc", "auc"], "cannot name a new column"),
        ("scopefl.models.metrics:loss", "cannot name a new column"),
        ([3], "takes names and functions"),
        (lambda outputs, labels: outputs, "must return one number"),
        (lambda outputs, labels: sk.f1_score(outputs, labels), r"fails.*gets \(outputs, labels\)"),
    ],
)
def test_mistakes_are_named(tmp_path, metrics, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, mechanism="random", metrics=metrics)


@pytest.mark.parametrize(
    "function", [sk.balanced_accuracy_score, sk.cohen_kappa_score, lambda y_true, y_pred: 0]
)
def test_a_function_of_true_and_predicted_labels_is_refused(function):
    with pytest.raises(InputError, match=r"\(outputs, labels\) as tensors, and not \(true, pred"):
        check_argument_order("metrics=f", function)


@pytest.mark.parametrize("key", ["metrics", "training.loss"])
def test_a_run_refuses_a_function_of_scikit_learns_before_any_work(tmp_path, key):
    with pytest.raises(InputError, match=rf"{key}=balanced_accuracy_score takes scikit-learn's"):
        play(tmp_path, **{key: "sklearn.metrics:balanced_accuracy_score"})
    assert not list(tmp_path.iterdir())
