"""Do what each message says, and see that the matching is then the right one."""

import re
import shlex

import pytest

from scopefl.cli.main import main

LISTS = "student,first,second,third\nAnn,Hill,Mill,Quay\nBo,Hill,Quay,Mill\nCy,Hill,Mill,Quay"
CAT = (
    "# DATA TYPE: cat\n# CATEGORY NAME 1: {}\n# CATEGORY NAME 2: {}\n# CATEGORY NAME 3: {}\n"
    "# ALTERNATIVE NAME 1: Hill\n# ALTERNATIVE NAME 2: Mill\n# ALTERNATIVE NAME 3: Quay\n"
    "1: 1,{{}},{{2,3}}\n1: {{}},2,{{1,3}}\n1: {{}},{{}},{{1,2,3}}"
)


@pytest.fixture
def match(tmp_path, capsys):
    """Return the pairs, or None after an error, and what was said."""

    def match(*texts, flags=""):
        files = {"capacities": "1"}
        for role, text in zip(("preferences", "priorities", "capacities"), texts, strict=False):
            if text:
                files[role] = str(path := tmp_path / f"{role}.csv")
                path.write_bytes(text if isinstance(text, bytes) else text.encode())
        given = [f"--{role}={path}" for role, path in files.items()]
        failed = main(["match", "--mechanism=da", *given, *shlex.split(flags)])
        out, err = capsys.readouterr()
        return None if failed else " ".join(out.split()[1:]), " ".join(err.split())

    return match


# The files, the first options, the advice to take in turn, and the matching that is right.
ADVICE = {
    "ranks and scores": (
        ["c,x,y\na,1,2\nb,1,2", "c,x,y\na,1,7\nb,9,1"],
        "",
        [r"--ranks \w+", r"--scores \w+"],
        "a,y b,x",
    ),
    "ranks twice": (
        ["c,x,y\na,1,2\nb,1,2", "c,x,y\na,2,1\nb,1,2"],
        "",
        [r"--ranks \w+"] * 2,
        "a,y b,x",
    ),
    "scores that are ranks": (["c,x,y\na,1,2\nb,2,1"], "--scores", [r"--ranks \w+"], "a,x b,y"),
    "ranks that are scores": (["c,x,y\na,.9,.1\nb,.2,.7"], "--ranks", [r"--scores \w+"], "a,x b,y"),
    "no rank 1": (["c,x,y\na,9,5\nb,4,7"], "--ranks", [r"--scores \w+"], "a,x b,y"),
    "ticks": (["c,x,y\na,1,0\nb,0,0"], "", [r"--scores \w+", "--unacceptable 0"], "a,x b,"),
    "minus one": (["c,x,y\na,1,-1\nb,-1,-1"], "--ranks", ["--unacceptable -1"], "a,x b,"),
    "99": (["client,server,rank\na,x,1\na,y,99\nb,y,99"], "", ["--unacceptable 99"], "a,x b,"),
    "numbered servers": (
        ["client,1,2,3\na,2,3,1\nb,3,1,2", None, "s,n\n1,1\n2,1\n3,1"],
        "",
        [r"--ranks \w+"],
        "a,3 b,2",
    ),
    "a grid with ties": (["client,1,2,3\na,2,2,1\nb,2,1,2"], "", [r"--ranks \w+"], "a,3 b,2"),
    "lists like such a grid": (
        ["client,1,2,3\na,2,2,1\nb,3,1,3"],
        "",
        [r"--in-rows \w+", "--drop-repeats"],
        "a,2 b,3",
    ),
    "stars": (["client,server,n\na,x,1\na,y,2\nb,x,2\nb,y,1"], "", [r"--scores \w+"], "a,y b,x"),
    "a column's title": (
        ["client,server,rank\na,x,1\na,y,5\nb,x,4\nb,y,2"],
        "--scores",
        [r"--scores \w+"],
        "a,y b,x",
    ),
    "numbers that are names": (["c,p1,p2\na,2,1\nb,1,2"], "", [r"--in-rows \w+"], "a,2 b,1"),
    "a repeat": (["c,1st,2nd\na,x,x\nb,y,x"], "", ["--drop-repeats"], "a,x b,y"),
    "a bare matrix": (
        ["2 3 1\n1 1 3\n3 2 2"],
        "",
        [r"--in-columns \w+", r"--no-header \w+"],
        "1,2 2,3 3,1",
    ),
    "no repeats either way": (
        [",V1,V2,V3\n1,2,3,1\n2,1,2,3\n3,3,1,2"],
        "",
        [r"--in-columns \w+"],
        "1,2 2,3 3,1",
    ),
    "a form": (
        ["Time,Name,Current,2nd,1st\n9:01,a,y,,x\n9:02,b,x,,y"],
        "",
        [r"--name-column .*"],
        "a,x b,y",
    ),
    "a code page": (["c,1st\na,Mühle".encode("cp1252")], "", [r"--encoding \w+"], "a,Mühle"),
    "a decimal mark": (["c;x;y\na;1,500;2"], "--scores", [r"--decimal \."], "a,x"),
}


@pytest.mark.parametrize(("texts", "flags", "steps", "right"), ADVICE.values(), ids=ADVICE)
def test_an_option_that_is_advised(match, texts, flags, steps, right):
    for step in steps:
        said = match(*texts, flags=flags)[1]
        advised = re.search(step, said)
        assert advised, said
        flags += f" {advised[0]}"
    assert match(*texts, flags=flags)[0] == right


@pytest.mark.parametrize(
    ("texts", "advice", "edit", "right"),
    [
        (["c,1st,2nd,3rd\na,x,0,0\nb,y,x,0"], "empty those cells", (",0", ","), "a,x b,y"),
        (
            ["c,p,n,m\na,x,1,u\na,y,2,v\nb,y,1,w"],
            "client, server and rank",
            ("c,p,n", "client,server,rank"),
            "a,x b,y",
        ),
        (
            ["c,1st\na,x=y", None, "s,n\nx,1\ny,0"],
            "same rank in a grid, or in a row",
            ("1st\na,x=y", "server,rank\na,x,1\na,y,1"),
            "a,x",
        ),
        (
            ["c,1st\na,Hil", None, "s,n\nHill,1"],
            "did you mean 'Hill'",
            ("Hil\n", "Hill\n"),
            "a,Hill",
        ),
        (
            ["c,1st\na,x", None, "s,p,q\nx,0,1"],
            "the column of seats 'capacity'",
            ("s,p,q", "server,p,capacity"),
            "a,x",
        ),
        (["c,1st\na,x", "s,1st\nx,"], "give no priorities", ("s,1st\nx,\n", ""), "a,x"),
    ],
)
def test_an_edit_that_is_advised(match, texts, advice, edit, right):
    said = match(*texts)[1]
    assert advice in said
    assert "--drop-repeats" not in said
    assert match(*(text and f"{text}\n".replace(*edit) for text in texts))[0] == right


def test_the_user_says_which_categories_are_acceptable(match):
    text = CAT.format("Yes", "Maybe", "No")
    assert "'Yes', 'Maybe', 'No': pass --categories N" in match(text)[1]
    assert match(text, flags="--categories 2")[0] == "1,Hill 2,Mill 3,"
    assert match(text, flags="--categories 3")[0].endswith("3,Quay")
    assert "there is none" in match(LISTS, flags="--categories 2")[1]


@pytest.mark.parametrize(
    "seats",
    [
        "Lecturer,Limit,Topics\nLee,1,Hill Mill\nKim,2,Quay",
        'Lecturer,Topics,Limit\nLee,"Hill, Mill",1\nKim,Quay,2',
        "Lee,1,Hill,Mill\nKim,2,Quay",
        "supervisor,capacity,p1,p2\nLee,1,Hill,Mill\nKim,2,Quay,",
        "server,capacity\nHill + Mill,1\nQuay,2",
        "project,capacity,lecturer,lecturer_capacity\nHill,1,Lee,1\nMill,1,Lee,1\nQuay,2,Kim,2",
    ],
)
def test_shared_seats_are_named_as_such(match, seats):
    pairs, said = match(LISTS, None, seats)
    assert pairs is None
    assert "shared between servers are not supported: divide them" in said
    assert "spell" not in said


def test_a_limit_that_would_not_be_kept_is_refused(match):
    seats = "project,min,capacity,lecturer\nHill,0,1,Lee\nMill,1,1,Lee\nQuay,2,2,Kim"
    pairs, said = match(LISTS, None, seats)
    assert pairs is None
    assert "least number of clients is not supported" in said


def test_a_column_that_both_files_have_shares_no_seats(match):
    lists = "student,project,tutor,rank\na,Hill,Lee,1\na,Mill,Kim,2\nb,Mill,Kim,1"
    assert (
        match(lists, None, "project,tutor,capacity\nHill,Lee,1\nMill,Kim,1")[0] == "a,Hill b,Mill"
    )


@pytest.mark.parametrize(
    "seats", ["who,capacity,p1,p2\nLee,1,1,2\nKim,2,3,", "who,capacity,topics\nLee,1,1 2\nKim,2,3"]
)
def test_numbered_servers_may_share_seats_too(match, seats):
    assert "shared between servers" in match("c,1st,2nd\na,1,2\nb,1,3", None, seats)[1]
