"""Each kind of file that people bring, through the command, with any advice followed as printed."""

import shlex
from pathlib import Path

import openpyxl
import pytest

from scopefl.cli.main import main

PRIORITIES = "lab,1st,2nd,3rd\n" + "".join(f"{x},Uma,Raj,Tess\n" for x in ("Oak", "Elm", "Fir"))
FIRST_CHOICES = "client,server\nUma,Elm\nRaj,Fir\nTess,Oak\n"
RANKS = "pupil,Oak,Elm,Fir\nUma,3,1,2\nRaj,2,3,1\nTess,1,2,3"


@pytest.fixture
def match(tmp_path, monkeypatch, capsys):
    """Save the files, and return the command's exit status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def match(wishes, options="", priorities=PRIORITIES, name="wishes.csv"):
        words = ["match", "--preferences", name, "--capacities", "1", *shlex.split(options)]
        if wishes:
            Path(name).write_text(wishes)
        if priorities:
            Path("labs.csv").write_text(priorities)
            words += ["--priorities", "labs.csv"]
        return main(words), *capsys.readouterr()

    return match


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("long.csv", "pupil,rank,project\nUma,2,Oak\nUma,1,Elm\nRaj,1,Fir\nTess,1,Oak"),
        ("spaces.txt", "Uma Elm Oak\nRaj Fir Elm\nTess Oak Fir"),
        ("padded.csv", '"","who","V1","V2"\n1,Uma,Elm,NA\n2,Raj,Fir,Elm\n3,Tess,Oak,NA'),
    ],
)
def test_forms_that_need_no_option(match, name, text):
    status, out, err = match(text, name=name)
    assert (status, out) == (0, FIRST_CHOICES)
    assert "Warning" not in err


def test_a_workbook(match):
    book = openpyxl.Workbook()
    for row in ("pupil first second", "Uma Elm Oak", "Raj Fir", "Tess Oak Fir"):
        book.active.append(row.split())
    book.save("wishes.xlsx")
    assert match(None, name="wishes.xlsx")[:2] == (0, FIRST_CHOICES)


def test_preflib(match):
    orders = "# DATA TYPE: soi\n# NUMBER ALTERNATIVES: 3\n1: 2,1\n1: 3\n1: 1,3"
    priorities = "lab,1st,2nd,3rd\n1,3,2,1\n2,3,2,1\n3,3,2,1"
    assert match(orders, "", priorities, "votes.soi")[:2] == (0, "client,server\n1,2\n2,3\n3,1\n")


def test_a_grid_of_ranks(match):
    priorities = "pupil,Oak,Elm,Fir\nUma,1,1,1\nRaj,2,2,2\nTess,3,3,3"
    status, _, err = match(RANKS, "", priorities)
    assert status == 1
    assert "--ranks preferences" in err
    assert match(RANKS, "--ranks", priorities)[:2] == (0, FIRST_CHOICES)
    assert "wishes.csv look like ranks" in match(RANKS, "--scores", priorities)[2]


def test_a_grid_of_ranks_for_numbered_servers(match):
    texts = [
        text.replace("Oak", "1").replace("Elm", "2").replace("Fir", "3")
        for text in (RANKS, PRIORITIES, FIRST_CHOICES)
    ]
    assert "wishes.csv holds numbers" in match(texts[0], "", texts[1])[2]
    assert match(texts[0], "--ranks", texts[1])[:2] == (0, texts[2])


def test_a_form_export(match):
    text = (
        "Submitted,E-mail,Full name,1st pick,2nd pick\n"
        "May 2,u@example.org,Uma,Elm,Oak\nMay 2,r@example.org,Raj,Fir,Elm\n"
        "May 3,t@example.org,Tess,Oak,Fir"
    )
    status, out, err = match(text)
    assert (status, out) == (0, FIRST_CHOICES)
    assert "Left out these columns of wishes.csv: 'Submitted', 'E-mail'" in err


def test_repeated_choices(match):
    text = "pupil,1st,2nd,3rd\nUma,Elm,Oak,Elm\nRaj,Fir,Fir,Fir\nTess,Oak,Oak,Elm"
    status, _, err = match(text)
    assert status == 1
    assert all(part in err for part in ("line 2", "line 3", "line 4", "--drop-repeats"))
    assert match(text, "--drop-repeats")[:2] == (0, FIRST_CHOICES)


def test_no_priorities(match):
    Path("seats.csv").write_text("lab,capacity\nOak,1\nElm,1\nFir,1")
    text = "pupil,1st,2nd\nUma,Elm,Oak\nRaj,Fir,Elm\nTess,Oak,Fir"
    options = "--capacities seats.csv --mechanism serial_dictatorship"
    assert match(text, options, None)[:2] == (0, FIRST_CHOICES)


@pytest.mark.parametrize("page", ["market-files.md", "matching.md"])
def test_the_commands_of_the_manual_match_clients_without_doubts(page, monkeypatch, capsys):
    root = Path(__file__).parents[2]
    monkeypatch.chdir(root / "examples" / "market")
    lines = (root / "docs" / page).read_text("utf-8").splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("scopefl match")]
    assert commands
    for command in commands:
        assert main(command) == 0
        out, err = capsys.readouterr()
        assert ",Harbour\n" in out
        assert "Warning" not in err
