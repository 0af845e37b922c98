"""Regression, against scikit-learn and against itself in another unit."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score, root_mean_squared_error
from torch import nn

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from tests.small import arguments, assert_same_run, play, slow

KEYS = {
    "task": "regression",
    "dataset.label": "target",
    "dataset.train_size": None,
    "dataset.validation_size": 60,
    "model": "mlp",
}


@pytest.fixture(scope="module")
def table():
    return load_diabetes(as_frame=True, scaled=False).frame


def linear(shape, classes):
    return nn.Sequential(nn.Linear(shape[0], classes), nn.Flatten(0))


def test_it_is_scored_in_the_targets_units_and_nears_least_squares(tmp_path, table):
    keys = {"model": linear, "training.learning_rate": 0.03, "training.epochs": 3}
    run = play(tmp_path, dataset=table, rounds=12, metrics=["rmse"], **KEYS | keys)
    test, rest, last = table.iloc[run.test_rows], table.drop(run.test_rows), run.rounds.iloc[-1]
    predicted = run.predict(test)
    assert last.rmse == pytest.approx(root_mean_squared_error(test.target, predicted), rel=1e-5)
    assert last.r2 == pytest.approx(r2_score(test.target, predicted), rel=1e-4)
    assert last.loss == pytest.approx(last.rmse**2)
    assert run.rounds.accuracy.isna().all()
    best = LinearRegression().fit(rest.drop(columns="target"), rest.target)
    assert last.r2 > best.score(test.drop(columns="target"), test.target) - 0.06


@pytest.mark.parametrize("measure", ["contribution.utility=loss", "contribution=learning_quality"])
def test_the_unit_changes_no_contribution(tmp_path, table, measure):
    small, large = (
        play(tmp_path, measure, dataset=table.assign(target=table.target * unit), **KEYS)
        for unit in (2**-10, 2**20)
    )
    np.testing.assert_allclose(small.clients.contribution, large.clients.contribution, atol=1e-4)
    assert large.rounds.rmse.iloc[-1] == pytest.approx(small.rounds.rmse.iloc[-1] * 2**30, 1e-3)


@slow
def test_it_is_paid_on_chain_with_cheats_and_resumes(tmp_path, table, capsys):
    table.to_csv(tmp_path / "table.csv", index=False)
    keys = {"dataset": "custom", "dataset.path": tmp_path / "table.csv", "chain": "embedded"}
    keys |= KEYS | {"scenario": "[sign_flip,noisy_data]", "dataset.train_size": 250}
    assert not main(["run", *arguments(**keys, rounds=2, out=tmp_path / "half")])
    assert "Test RMSE" in capsys.readouterr().out
    whole = scopefl.run(*arguments(**keys, out=tmp_path / "whole"))
    assert_same_run(scopefl.resume(tmp_path / "half", rounds=3), whole, ("seconds", "gas"))
    assert whole.clients.reward.sum() > 0
    assert not main(["verify", str(whole.folder)])


@pytest.mark.parametrize(
    "setting",
    [
        "scenario=label_flip",
        "mechanism=ias",
        "mechanism=balanced",
        "contribution=evidence",
        "contribution.utility=macro_f1",
        "metrics=[auc]",
        "partition=shards",
        "stop.accuracy=0.5",
        "training.loss=cross_entropy",
    ],
)
def test_what_needs_classes_is_refused_before_any_work(tmp_path, table, setting):
    with pytest.raises(InputError, match=r"task=regression has no|not known; give mse"):
        play(tmp_path, setting, dataset=table, **KEYS)
    assert not list(tmp_path.iterdir())


def test_measurements_lead_to_regression_and_names_away_from_it(tmp_path):
    frame = pd.DataFrame({"x": range(300), "target": np.arange(300) / 7})
    with pytest.raises(InputError, match="set task=regression"):
        play(tmp_path, dataset=frame, **KEYS | {"task": "classification"})
    with pytest.raises(InputError, match="'low' in the column 'target' is not the plain number"):
        play(tmp_path, dataset=frame.assign(target="low"), **KEYS)
    with pytest.raises(InputError, match="are for task=regression"):
        play(tmp_path, "metrics=[rmse]")
