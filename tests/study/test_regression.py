"""A regression is tuned, raced and drawn by its R², as a classification is by its accuracy."""

import math
import shutil

import pandas as pd
import pytest
from sklearn.datasets import load_diabetes

from scopefl import InputError, load_run
from scopefl.report import load_report
from scopefl.report.run_figures import summary_figure
from scopefl.study import Study
from scopefl.study.launching import Launcher
from scopefl.study.running import complete_study
from scopefl.study.tuning import validation_score
from tests.small import SMALL


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regression")
    load_diabetes(as_frame=True).frame.to_csv(folder / "data.csv", index=False)
    data = {"path": str(folder / "data.csv"), "label": "target", "train_size": None}
    base = SMALL | {"dataset": "custom", "task": "regression", "model": "mlp", "test_every": 2}
    base |= {f"dataset.{key}": value for key, value in data.items()} | {"stop.seconds": 1000}
    study = {
        "base": base | {"mechanism": "random"},
        "methods": {"Idle": {"training.learning_rate": 1e-9}, "Tuned": {}},
        "tune": {"Tuned": {"training.learning_rate": [1e-9, 0.01]}},
        "tuning_seeds": [9],
        "seeds": [0],
        "target": 0.1,
    }
    return complete_study(
        Study.load(study), {}, Launcher(folder / "out", [], False, print, draws_summary=False)
    )


def test_it_is_tuned_and_reported_by_r2(results):
    assert results.chosen["default", "Tuned"] == {"training.learning_rate": 0.01}
    report, rounds = results.report(), load_run(results.runs["default", "Tuned", 0]).rounds
    row, last = report.runs.set_index("method").loc["Tuned"], rounds.iloc[-1]
    assert (row.r2, row.in_time_r2, row.rmse) == (last.r2, last.r2, last.rmse)
    assert "accuracy_percent" not in {*report.summary.metric}
    first = rounds.clock_seconds[rounds.r2 >= 0.1].min()
    assert report.times["mean"].tolist() == pytest.approx([math.nan, first], nan_ok=True)
    assert report.outcomes["default"].startswith("Tuned reaches R² = 0.1 soonest")


def test_its_figures_show_r2_in_the_tested_rounds(results):
    run = load_run(results.runs["default", "Tuned", 0])
    tested = run.rounds.r2[1:].tolist()
    assert list(results.report().figure("r2").axes[0].lines[1].get_ydata()) == tested
    assert list(summary_figure(run).axes[0].lines[0].get_ydata()) == tested


def test_a_run_that_has_diverged_is_never_chosen():
    rounds = pd.DataFrame({"round": [1, 2], "accuracy": None, "validation_r2": [0.5, math.nan]})
    assert validation_score(rounds, 1, None) == -math.inf


def test_a_run_that_has_diverged_is_not_judged_by_its_last_good_round(results, tmp_path):
    folder = shutil.copytree(results.runs["default", "Tuned", 0], tmp_path / "run")
    rounds = pd.read_csv(folder / "rounds.csv")
    rounds.loc[rounds.index[-1], ["r2", "validation_r2", "loss"]] = math.nan
    rounds.to_csv(folder / "rounds.csv", index=False)
    report = load_report(folder)
    assert math.isnan(report.runs.in_time_r2[0])
    assert "diverged" in " ".join(report.warnings.values())


def test_it_is_never_set_against_a_classification(results, tmp_path):
    base = load_run(results.runs["default", "Idle", 0]).config["dataset"]
    own = {"dataset": "custom", "dataset.path": base["path"], "dataset.label": "target"}
    methods = {"A": {}, "B": own | {"task": "regression", "dataset.train_size": None}}
    study = {"base": SMALL | {"rounds": 1, "model": "mlp"}, "methods": methods, "seeds": [0]}
    complete_study(Study.load(study), {}, Launcher(tmp_path, [], False, print, draws_summary=False))
    with pytest.raises(InputError, match="a classification and of a regression"):
        load_report(tmp_path)
