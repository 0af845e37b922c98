from scopefl.cli.display import display
from scopefl.config.arguments import new_config
from scopefl.runfolder.records import RoundRow

ROW = RoundRow(1, 1.0, 1.0, 0.5, 100.0, 2000.0, 8.0, 9.0, 3, True, 2, 0, 0, 0.2, 0.3, None, 1.0)


def shown(capsys, label, rows):
    with display(label) as screen:
        screen.started(new_config(["dataset=fashion_mnist", "rounds=200"], {}), 0)
        for number, row in enumerate(rows, 1):
            screen.round_finished(row._replace(round=number))
    return capsys.readouterr().out.splitlines()


def test_the_slow_first_round_enters_no_estimate(capsys):
    *_, first, second = shown(capsys, "", [ROW._replace(seconds=s) for s in (130.0, 10.0)])
    assert "left" not in first
    assert second.endswith("33 min left")


def test_the_fullest_lines_fit_80_columns(capsys):
    lines = shown(capsys, "100/120", [ROW._replace(gas=123_456_789, dropped=1000, seconds=9e3)] * 2)
    assert max(map(len, lines)) <= 80
    assert lines[-1].startswith("[100/120] round   2/200  accuracy 100.0%")
    assert lines[-1].endswith("dropped 1000  495.0 h left")
