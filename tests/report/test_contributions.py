import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

from scopefl.report import load_report
from scopefl.report.contributions import detection_auc, measure_scores, rank_correlation
from tests.small import play

FAST = {"model": "mlp", "clients": 8, "servers": 2, "capacity": 4, "rounds": 2}
RATES = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
GRADED = {"scenario": "label_noise", "scenario.fraction": 1, "scenario.rate": RATES}


def oracle(group):
    return {client: -RATES[client] for client in group.clients}


def shifted(group):
    return {client: 0.25 - RATES[client] for client in group.clients}


def backwards(group):
    return {client: RATES[client] for client in group.clients}


def rejecting(group):
    return {client: float("nan") if client else 1.0 for client in group.clients}


def test_the_statistics_agree_with_scipy_and_scikit_learn():
    rng = np.random.default_rng(0)
    first, second = rng.integers(5, size=(2, 30))
    is_bad = pd.Series(rng.random(30) < 0.3)
    assert rank_correlation(first, second) == pytest.approx(spearmanr(first, second).statistic)
    assert detection_auc(pd.Series(first), is_bad) == pytest.approx(roc_auc_score(~is_bad, first))
    assert rank_correlation([1, 1, 1], [1, 2, 3]) == 0


def test_a_report_compares_the_measures_over_seeds(tmp_path):
    further = [shifted, backwards, rejecting, "leave_one_out"]
    for seed in range(2):
        play(tmp_path, **FAST | GRADED, contribution=oracle, also_measure=further, seed=seed)
    report = load_report(tmp_path)
    means = report.measures.set_index(["measure", "metric"])["mean"]
    assert means["shifted"].to_dict() == pytest.approx(
        {
            "error": 0.25,
            "rank_correlation": 1,
            "coalitions": 0,
            "auc_in_round": 1,
            "auc_in_run": 1,
            "noise_correlation": 1,
        }
    )
    assert means["backwards", "rank_correlation"] == pytest.approx(-1)
    assert means["backwards", "auc_in_run"] == 0
    assert means["rejecting", "auc_in_round"] == 1
    assert means["leave_one_out", "coalitions"] == 10
    assert means["oracle (the run's own)", "noise_correlation"] == pytest.approx(1)
    page = report.write(tmp_path / "report")
    assert "AUC over the run" in page.read_text()
    assert "backwards" in (page.parent / "measures.tex").read_text()


def test_without_a_measure_of_its_own_or_bad_clients_only_the_cost_is_left(tmp_path):
    run = play(tmp_path, **FAST, contribution="none", also_measure=["leave_one_out"])
    assert list(measure_scores(run)) == ["leave_one_out"]
    assert list(load_report(tmp_path).measures["metric"]) == ["coalitions"]
