import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import scopefl
from scopefl.cli.main import main
from tests.report.sweeps import write_run

ARCHIVE = Path(__file__).parent / "archive"
"""A run of the first release, killed after round 2 of 3. Every later release must open it."""


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ARCHIVE, tmp_path / "run")


def test_a_first_release_folder_opens_resumes_and_verifies(folder):
    before = scopefl.load_run(folder)
    assert (before.status, len(before.rounds), len(before.clients)) == ("running", 2, 12)
    after = scopefl.resume(folder)
    assert (after.status, len(after.rounds)) == ("finished", 3)
    pd.testing.assert_frame_equal(after.clients[:12], before.clients)
    assert main(["verify", str(folder)]) == 0


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
        {"index": True, "quoting": 1},
    ],
)
def test_tables_that_were_saved_again_read_the_same(folder, options):
    clean = scopefl.load_run(folder)
    for name in ("rounds", "clients"):
        table = getattr(clean, name)
        table.to_csv(folder / f"{name}.csv", **{"index": False} | options)
        pd.testing.assert_frame_equal(getattr(scopefl.load_run(folder), name), table)


def test_a_lost_row_is_named(folder):
    lines = (folder / "clients.csv").read_text().splitlines(keepends=True)
    (folder / "clients.csv").write_text("".join(lines[:-1]))
    with pytest.raises(scopefl.InputError, match="has 11 rows, but the finished rounds need 12"):
        scopefl.load_run(folder)


@pytest.mark.parametrize(
    ("status", "finished"),
    [("finished", 0), ("finished", 2), ("finished", 4), ("finished", -1), ("interrupted", 1)],
)
def test_a_count_of_rounds_that_disagrees_with_the_rows(tmp_path, capsys, status, finished):
    info = write_run(tmp_path, accuracy=(0.1, 0.2, 0.3), status=status) / "run.json"
    info.write_text(json.dumps(json.loads(info.read_text()) | {"rounds_finished": finished}))
    with pytest.raises(scopefl.InputError, match=r"is damaged: .*rounds_finished"):
        scopefl.load_run(tmp_path)
    for command in ["report", "resume"] if status == "finished" else ["report"]:
        assert main([command, str(tmp_path)]) == 1
        assert "is damaged" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["rounds.csv", "clients.csv"])
@pytest.mark.parametrize("place", [1, -1])
def test_a_row_cut_short_anywhere(tmp_path, name, place):
    file = write_run(tmp_path) / name
    lines = file.read_text().splitlines()
    whole = lines[place]
    for length in range(0, len(whole), 3):
        lines[place] = whole[:length]
        file.write_text("\n".join(lines))
        with pytest.raises(scopefl.InputError, match="damaged"):
            scopefl.load_run(tmp_path)


def test_sorted_rows_without_their_empty_ends_read_the_same(tmp_path):
    clean = scopefl.load_run(write_run(tmp_path))
    for name in ("rounds", "clients"):
        header, *rows = (tmp_path / f"{name}.csv").read_text().splitlines()
        rows = [row.rstrip(",") for row in reversed(rows)]
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *rows]))
        table = getattr(scopefl.load_run(tmp_path), name)
        pd.testing.assert_frame_equal(table, getattr(clean, name))
