import csv
import io
import os
from pathlib import Path

import pandas as pd
import pytest

from scopefl.cli.main import main
from scopefl.cli.match import MECHANISMS
from scopefl.matching import Market, da
from scopefl.matching.comparison import standard_mechanisms

EXAMPLES = Path(__file__).parents[2] / "examples" / "market"
FILES = [EXAMPLES / f"{name}.csv" for name in ("preferences", "priorities", "capacities")]


def match(preferences, priorities, capacities, *options):
    files = "--preferences", preferences, "--priorities", priorities, "--capacities", capacities
    return main(["match", *map(str, files), *options])


def test_the_matching_goes_to_stdout_and_the_audit_to_stderr(capsys):
    assert match(*FILES) == 0
    out, err = capsys.readouterr()
    assert out == (
        "client,server\nAmara,Harbour\nBjörn,Hill\nChen,Mühle\nDalia,Mühle\nÉmile,Mühle\nFemi,\n"
    )
    assert "Pareto efficient  yes" in err
    assert "(Chen, Harbour)" in err


def test_every_mechanism_is_offered():
    assert tuple(standard_mechanisms(0)) == MECHANISMS


def test_misreports_are_searched_on_request(capsys):
    assert match(*FILES, "--mechanism", "boston", "--misreports") == 0
    assert "2 clients can gain by misreporting (exhaustive" in capsys.readouterr().err


def test_formulas_stay_text(tmp_path, capsys):
    clients, servers = tmp_path / "clients.csv", tmp_path / "servers.csv"
    clients.write_text("client,first\n=1+1,@SUM(A1)\n-2+3\n-4\n")
    servers.write_text("server,first\n@SUM(A1),=1+1\n")
    assert match(clients, servers, 1) == 0
    assert capsys.readouterr().out == "client,server\n'=1+1,'@SUM(A1)\n'-2+3,\n-4,\n"


def test_bad_input_is_one_line_and_no_output(capsys):
    assert match(*FILES[:2], -1) == 1
    out, err = capsys.readouterr()
    assert not out
    assert err.count("\n") == 1
    assert "capacity -1" in err


@pytest.mark.skipif("SCOPEFL_TEST_DATA" not in os.environ, reason="needs SCOPEFL_TEST_DATA")
def test_the_wpi_market_reads_as_it_does_through_pandas(capsys):
    folder = Path(os.environ["SCOPEFL_TEST_DATA"]) / "wpi-2017"
    names = "student_preference", "project_preference", "project_capacity"
    files = [folder / f"{name}.csv" for name in names]
    assert match(*files, "--scores") == 1
    assert "pass --unacceptable 0" in capsys.readouterr().err
    assert match(*files, "--scores", "--unacceptable", "0", "--mechanism", "da") == 0
    out, err = capsys.readouterr()

    students, centres, seats = (pd.read_csv(file, index_col=0) for file in files)
    market = Market.from_scores(students[students > 0], centres, seats["Capacity"].to_numpy())
    expected = [[str(client), server or ""] for client, server in da(market).to_dict().items()]
    assert list(csv.reader(io.StringIO(out)))[1:] == expected
    assert len(expected) == 928
    assert "stable            yes" in err


def test_a_client_is_told_why(capsys):
    assert match(*FILES, "--explain", "Chen", "--explain", "E\u0301mile") == 0
    err = capsys.readouterr().err
    assert "Chen has Mühle, choice 3" in err
    assert "Chen is number 2 on its list, yet it has 1 client that it ranks lower: Amara" in err
    assert "by a trade" in err
    assert "Émile is number 4 on its list, and its last seat went to number 3" in err


def test_an_unknown_client_is_refused_before_any_output(capsys):
    assert match(*FILES, "--explain", "Zoe") == 1
    out, err = capsys.readouterr()
    assert not out
    assert "'Zoe' is not a client" in err


def test_warnings_come_first_and_the_lottery_is_stated(capsys):
    assert main(["match", "--preferences", str(FILES[0]), "--capacities", "0"]) == 0
    assert capsys.readouterr().err.splitlines()[:4] == [
        "Warning: nobody can match in this market: every capacity is 0",
        "Market: 6 clients, 3 servers, 0 seats",
        "Servers accept everyone, by one shared lottery with seed 0",
        "The servers are those that the preferences name: Harbour, Hill, Mühle",
    ]
