import pytest

from scopefl.report import load_report
from tests.small import play


def test_a_report_sets_each_client_against_itself_training_alone(tmp_path):
    settings = {"model": "mlp", "mechanism": "random", "dataset.client_test": 0.25, "rounds": 2}
    last = {}
    for seed in (0, 1):
        for name, personal in (("shared", None), ("alone", "all")):
            rows = play(tmp_path / "runs", **settings, seed=seed, personal=personal).clients
            last[name, seed] = 100 * rows.local_accuracy[rows["round"] == 2].to_numpy()
    report = load_report(tmp_path / "runs")

    assert report.gains.method.nunique() == 1
    gains = {seed: last["shared", seed] - last["alone", seed] for seed in (0, 1)}
    for seed, rows in report.gains.groupby("seed"):
        assert rows.client.tolist() == list(range(8))
        assert rows.gain.tolist() == pytest.approx(gains[seed])
    means = report.summary.query("metric == 'local_accuracy_percent'")["mean"]
    expected = [(last[name, 0] + last[name, 1]).mean() / 2 for name in ("shared", "alone")]
    assert sorted(means) == pytest.approx(sorted(expected))
    (finding,) = report.outcomes.values()
    assert finding.startswith("On the clients' own test examples")
    assert f"{max(expected):.2f}%" in finding
    assert len(report.figure("gains").axes[0].lines[1].get_xdata()) == 16
    assert report.figure("local_accuracy").axes[0].get_ylabel() == "clients' own accuracy (%)"
