"""A report's numbers about money."""

import pytest

from scopefl.report import load_report
from tests.report.sweeps import write_run

CLIENTS = (
    {"reward": 60, "cost": 45.5, "profit": 14.5},
    {"reward": 30, "cost": 40.0, "profit": -10.0},
    {"reward": 10, "cost": 10.0, "profit": 0.0},
    {"reward": 0, "cost": 0.0, "profit": 0.0, "status": "in_flight"},
    {"reward": 0, "cost": 0.0, "profit": 0.0, "status": "left", "server": None},
)


def test_a_report_adds_up_the_money_and_leaves_out_the_round_that_passes_it(tmp_path):
    limit = {"stop.spent": 250}
    write_run(tmp_path / "run", accuracy=(0.5, 0.6, 0.9), clients=CLIENTS, settings=limit)
    report = load_report(tmp_path)
    run = report.runs.iloc[0]
    assert run.for_money_percent == pytest.approx(60)
    assert (run.total_spent, run.total_profit, run.stayed_percent) == (300, 13.5, 80)
    assert run.below_cost_percent == pytest.approx(100 / 3)
    curve = report.figure("money").axes[0].lines[0]
    assert curve.get_xydata().tolist() == [[100, 50], [200, 60], [300, 90]]


def test_a_run_without_recorded_costs_has_no_profit_and_no_share_below_cost(tmp_path):
    write_run(tmp_path / "run")
    run = load_report(tmp_path).runs.iloc[0]
    assert run[["total_profit", "below_cost_percent", "for_money_percent"]].isna().all()
