import re

import pytest

import scopefl
from scopefl.cli.main import main
from scopefl.runfolder.stalls import stall
from tests.report.sweeps import write_run
from tests.small import play, slow


@slow
def test_a_run_that_diverges_warns_and_is_flagged(tmp_path, caplog, capsys):
    run = play(tmp_path, "training.learning_rate=1e9", "training.epochs=3")
    assert re.search("Warning: .*no update reached the model .* NaN or infinity", caplog.text)
    assert "lower training.learning_rate" in caplog.text
    assert main(["resume", str(run.folder)]) == 0
    assert "Warning: no update reached the model" in capsys.readouterr().err

    assert main(["report", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "1 did not learn" in printed.out
    assert f"Warning: {run.folder.name}: no update" in printed.err
    for name in ("report.html", "runs.csv"):
        assert "no update reached the model" in (tmp_path / "report" / name).read_text()


@pytest.mark.parametrize(
    ("rounds", "status", "text"),
    [
        ({"dropped": 1}, "non_finite", None),
        ({"dropped": 2}, "late", "deadline"),
        ({"dropped": 2}, "absent", "sent nothing"),
        ({"matched": 0}, "unmatched", "no client had a seat"),
        ({"loss": float("nan")}, "delivered", "loss is NaN"),
    ],
)
def test_the_cause_is_named(tmp_path, rounds, status, text):
    found = stall(
        scopefl.load_run(write_run(tmp_path, rounds=rounds, clients=[{"status": status}]))
    )
    assert text in found if text else found is None
