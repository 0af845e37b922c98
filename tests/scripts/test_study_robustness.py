import pandas as pd

from scripts import study_robustness
from tests.small import arguments


def test_training_replaces_its_own_rows_and_keeps_the_rest(tmp_path, monkeypatch):
    table = tmp_path / "robustness.csv"
    earlier = {"setting": "honest", "mechanism": "random", "seed": [0, 1], "accuracy": -1}
    pd.DataFrame(earlier).to_csv(table, index=False)
    monkeypatch.setattr(study_robustness, "TABLE", table)
    monkeypatch.setattr(study_robustness, "METHODS", ["random"])
    monkeypatch.setattr(study_robustness, "SWEEP", arguments(rounds=1))

    study_robustness.train("honest", ["seed=1,2"], tmp_path / "runs")

    rows = pd.read_csv(table)
    assert rows.seed.tolist() == [0, 1, 2]
    assert (rows.accuracy >= 0).tolist() == [False, True, True]
