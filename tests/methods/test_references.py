from tests.small import play

SHARED = """
from pathlib import Path

with Path(__file__).with_name("loads.txt").open("a") as log:
    log.write("x")

selected = []


def select(market, context):
    selected.append(context.round)
    return context.seat(market, range(4))


def count(group):
    return dict.fromkeys(group.clients, len(selected))
"""


def test_functions_from_one_file_share_its_globals_within_one_run(tmp_path):
    file = tmp_path / "my.py"
    file.write_text(SHARED)
    for runs in (1, 2):
        run = play(tmp_path, mechanism=f"{file}:select", contribution=f"{file}:count", rounds=2)
        assert run.clients.groupby("round").contribution.max().tolist() == [1, 2]
        assert (tmp_path / "loads.txt").read_text() == "x" * runs
