import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import open_exchange
from scopefl.chain.nodes import embedded
from scopefl.chain.protocol.contracts import contract
from scopefl.chain.transactions import Receipt
from scopefl.cli.verify import main
from scopefl.errors import ScopeflError
from tests.chain.markets import TERMS, play, play_round
from tests.chain.runs import true_rows, write_rows, write_status
from tests.small import slow

ARCHIVE = Path(__file__).parents[1] / "chain/archive"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    play(folder / "ledger.jsonl")
    write_rows(folder, list(true_rows()))
    write_status(folder)
    return folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def failure(run):
    with pytest.raises(ScopeflError) as caught:
        main([str(run)])
    return str(caught.value)


def ledger_lines(run):
    return (run / "ledger.jsonl").read_text().splitlines(keepends=True)


def write_ledger(run, lines):
    (run / "ledger.jsonl").write_text("".join(lines))


@slow
def test_a_true_run_is_verified_without_torch_or_web3(run):
    code = (
        "import sys; from scopefl.cli.verify import main; status = main(sys.argv[1:]);"
        "sys.exit(status or 'torch' in sys.modules or 'web3' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", code, run], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    paid = sum(row["reward"] for row in true_rows())
    assert f"3 rounds of ttc, 18 rows, {paid} paid" in result.stdout


def test_a_run_made_on_a_node_by_the_first_release_still_verifies(capsys):
    """The archive is never to be made again: it stands for the ledgers that users keep."""
    assert main([str(ARCHIVE)]) == 0
    assert "on chain 31337" in capsys.readouterr().out


def test_files_saved_again_by_other_programs_still_verify(run):
    table = pd.read_csv(run / "clients.csv").sample(frac=1, random_state=0)
    table.to_csv(run / "clients.csv", encoding="utf-8-sig", lineterminator="\r\n")
    (run / "ledger.jsonl").write_text("".join(ledger_lines(run)), "utf-8-sig", newline="\r\n")
    assert main([str(run)]) == 0


@pytest.mark.parametrize(
    ("options", "blank"),
    [
        ({"sep": ";", "decimal": ",", "encoding": "cp1252"}, ";;;"),
        ({"sep": "\t", "encoding": "utf-16", "lineterminator": "\r"}, " "),
    ],
)
def test_a_spreadsheets_table_is_read_as_the_original(run, options, blank):
    table = pd.read_csv(run / "clients.csv").assign(note="café")
    table = table.rename(columns={"round": "Round "})

    def save():
        text = table.to_csv(index=False, **options) + blank + "\n"
        (run / "clients.csv").write_bytes(text.encode(options["encoding"]))

    save()
    assert main([str(run)]) == 0
    table.loc[7, "score"] = 0.1234567
    save()
    assert "round 2, client 1: score is '0.1234567'" in failure(run)


@pytest.mark.parametrize("ending", ["", "\n\n \n"])
def test_an_editor_may_change_how_the_ledger_ends(run, ending):
    write_ledger(run, ["".join(ledger_lines(run)).rstrip(), ending])
    assert main([str(run)]) == 0


def test_a_ledger_in_utf_16_is_named_as_such(run):
    (run / "ledger.jsonl").write_text("".join(ledger_lines(run)), "utf-16")
    assert "save it as UTF-8" in failure(run)


@pytest.mark.parametrize(
    ("status", "column", "value"),
    [
        ("delivered", "reward", 9999),
        ("delivered", "reward", "lots"),
        ("delivered", "server", 1),
        ("delivered", "server", ""),
        ("delivered", "offer", 101),
        ("delivered", "ask", 101),
        ("delivered", "score", 0.1234567),
        ("delivered", "contribution", 0.5),
        ("delivered", "contribution", "inf"),
        ("delivered", "contribution", ""),
        ("delivered", "status", "absent"),
        ("absent", "status", "delivered"),
        ("absent", "contribution", 0.0),
        ("absent", "reward", 1),
        ("unmatched", "server", 0),
        ("unmatched", "reward", 1),
        ("unmatched", "score", 0.1234567),
        ("unmatched", "status", "absent"),
    ],
)
def test_an_edited_cell_is_named(run, status, column, value):
    rows = list(true_rows())
    row = [row for row in rows if row["status"] == status][-1]
    row[column] = value
    write_rows(run, rows)
    [_, problem] = failure(run).splitlines()
    assert f"round {row['round']}, client {row['client']}: {column} is '{value}'" in problem


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:7] + rows[8:], "round 2, client 1: the row is missing"),
        (lambda rows: rows[:12], "round 3, client 0: the row is missing"),
        (lambda rows: [*rows, rows[7]], "round 2, client 1: line 20"),
        (lambda rows: [*rows, rows[0] | {"round": 4}], "round 4, client 0: clients.csv has a row"),
        (lambda rows: [*rows, rows[0] | {"round": 0}], "round 0, client 0: clients.csv has a row"),
        (lambda rows: [*rows, rows[0] | {"client": 6}], "round 1, client 6: clients.csv has a row"),
        (lambda rows: [*rows, rows[0] | {"round": "x"}], "has round 'x'"),
        (lambda rows: [{"round": 1, "client": 0}], "0 columns named server"),
    ],
)
def test_missing_and_extra_rows_are_named(run, edit, message):
    write_rows(run, edit(list(true_rows())))
    assert message in failure(run)


@pytest.mark.parametrize(
    ("index", "place"), [(0, "set-up"), (1, "set-up"), (6, "round 2"), (9, "after round 3")]
)
def test_an_edit_to_any_field_of_the_ledger_is_named(run, index, place):
    lines = ledger_lines(run)
    fields = json.loads(lines[index])
    for name, value in [*fields.items(), ("note", 0)]:
        if isinstance(value, str):
            value = value[:-3] + "01"[value[-3] == "0"] + value[-2:]
        else:
            value = value + 1 if isinstance(value, int) else value | {"smoothing": 0}
        edited = json.dumps(fields | {name: value}) + "\n"
        write_ledger(run, [*lines[:index], edited, *lines[index + 1 :]])
        expected = "has format 2" if name == "format" else f"{place}, line {index + 1} of"
        assert expected in failure(run), name


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:5] + lines[7:], "round 2, line 6"),
        (lambda lines: lines[:5] + lines[4:], "round 2, line 6"),
        (lambda lines: [*lines[:5], "[]\n", *lines[5:]], "round 2, line 6"),
        (lambda lines: lines[:7], "round 3: run.json counts 3 finished rounds, and the ledger 2"),
        (lambda lines: lines[:-1], "wei in the contract"),
        (lambda lines: [*lines, "{"], "cut short"),
        (lambda lines: [], "holds no transaction"),
    ],
)
def test_missing_and_extra_lines_are_named(run, edit, message):
    write_ledger(run, edit(ledger_lines(run)))
    assert message in failure(run)


def test_other_code_is_not_trusted_even_under_true_seals(run, monkeypatch):
    (run / "ledger.jsonl").unlink()
    code = contract("Exchange").code
    # The last bytes only name the compiler, so this contract behaves as the true one does.
    monkeypatch.setattr(contract("Exchange"), "code", code[:-3] + b"\x14" + code[-2:])
    play(run / "ledger.jsonl")
    assert "the code deployed is not the Exchange contract" in failure(run)


@pytest.mark.parametrize(
    ("in_header", "in_entry", "message"),
    [
        ({"terms": replace(TERMS, mechanism="da")}, {}, "other terms than the header"),
        ({"chain_id": 1}, {}, "not signed by the organiser for this chain"),
        ({}, {"gas": 1}, "gas is 1, but the replay used"),
        ({}, {"round": 7}, "the line says match in round 7"),
    ],
)
def test_a_ledger_sealed_anew_must_still_agree_with_its_replay(run, in_header, in_entry, message):
    true = Ledger(run / "ledger.jsonl")
    true.path.unlink()
    forged = Ledger(true.path)
    forged.begin(replace(true.header, **in_header), embedded.KEY)
    true.entries[4] = replace(true.entries[4], **in_entry)
    for entry in true.entries:
        receipt = Receipt(entry.transaction, entry.block, entry.gas, entry.fee, ())
        forged.append(entry.round, entry.step, receipt, embedded.KEY)
    assert message in failure(run)


def test_an_unfinished_runs_ledger_may_run_ahead(run, capsys):
    lines = ledger_lines(run)
    write_ledger(run, [*lines[:8], lines[8][:100]])
    write_status(run, "running", 1)
    rows = list(true_rows())[:9]
    write_rows(run, rows)
    with (run / "clients.csv").open("a") as file:
        file.write("2,3,")
    assert main([str(run)]) == 0
    assert "unfinished" in capsys.readouterr().out
    write_rows(run, [*rows[:8], rows[8] | {"reward": 9999}])
    assert "round 2, client 2: reward" in failure(run)


def test_a_finished_run_cannot_hide_its_last_round(run):
    write_status(run, rounds=2)
    write_rows(run, list(true_rows())[:12])
    assert "round 3: run.json counts 2" in failure(run)


def test_a_run_without_a_ledger_says_so(run):
    (run / "ledger.jsonl").unlink()
    assert "chain=none" in failure(run)
    (run / "run.json").write_text("{")
    assert "run.json is damaged" in failure(run)
    assert "not a run folder" in failure(run / "nowhere")


def test_blanks_as_r_writes_them_and_names_with_delimiters_are_read(run):
    table = pd.read_csv(run / "clients.csv").assign(name="a;b|c")
    table.to_csv(run / "clients.csv", index=False, na_rep="NA")
    assert main([str(run)]) == 0


@pytest.mark.parametrize("text", ["", "round,cli", ",".join(next(true_rows())) + "\n"])
def test_a_run_that_was_killed_before_its_first_row_verifies(run, text):
    write_status(run, "running", 0)
    (run / "clients.csv").write_text(text)
    assert main([str(run)]) == 0


def test_a_missing_table_of_rounds_is_said_to_be_unchecked(run, capsys):
    assert main([str(run)]) == 0
    assert "Not checked: rounds.csv" in capsys.readouterr().out


@pytest.mark.parametrize("max_quote", [100, 0])
def test_last_rounds_cut_from_all_files_do_not_pass_for_a_finished_run(tmp_path, max_quote):
    terms = replace(TERMS, max_quote=max_quote)
    play(tmp_path / "ledger.jsonl", terms)
    lines, rows = ledger_lines(tmp_path), list(true_rows(terms))
    ends = [at + 1 for at, line in enumerate(lines) if json.loads(line).get("step") == "settle"]
    for rounds, end in enumerate(ends[:-1], 1):
        write_ledger(tmp_path, lines[:end])
        write_rows(tmp_path, rows[: rounds * terms.clients])
        write_status(tmp_path, rounds=rounds)
        assert "the run is finished, but" in failure(tmp_path)


def test_an_early_stop_without_any_money_is_said_to_be_unchecked(tmp_path, capsys):
    terms = replace(TERMS, max_quote=0)
    with open_exchange(terms, tmp_path / "ledger.jsonl") as exchange:
        play_round(exchange, terms, 1)
        exchange.finish()
    write_rows(tmp_path, list(true_rows(terms))[: terms.clients])
    write_status(tmp_path, rounds=1, stopped_by="accuracy")
    assert main([str(tmp_path)]) == 0
    assert "Not checked: whether the last rounds were cut off" in capsys.readouterr().out
