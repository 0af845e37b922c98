import base64
import hashlib
import json
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from scopefl.chain import standings
from scopefl.chain.errors import MismatchError
from scopefl.chain.trustchain.agreements import signed_agreements
from scopefl.chain.trustchain.exchange import TrustChain
from scopefl.chain.trustchain.ledger import Bid, Close, Handover, Seat
from scopefl.chain.verify import verify_run
from scopefl.cli.verify import main
from scopefl.economy.exchange import LocalExchange
from scopefl.errors import InputError
from scopefl.matching import ttc
from tests.chain.markets import TERMS, play_locally, play_round
from tests.chain.runs import true_rows, write_rows, write_status
from tests.chain.trustchain.ledgers import changed, read, rewrite, trust_terms, write, write_run


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path)


def failure(run):
    with pytest.raises(MismatchError) as caught:
        verify_run(run)
    return str(caught.value)


def lines_of(run):
    return (run / "ledger.jsonl").read_text().splitlines(keepends=True)


def save(run, lines, **options):
    (run / "ledger.jsonl").write_text("".join(lines), **options)


@pytest.mark.parametrize("mechanism", ["ttc", "da", "ias", "auction"])
@pytest.mark.parametrize("is_named", [True, False])
def test_a_true_run_verifies(tmp_path, mechanism, is_named):
    terms = replace(TERMS, mechanism=mechanism, bounded_scores=mechanism == "da")
    found = verify_run(write_run(tmp_path, terms, mechanism=mechanism if is_named else None))
    assert (found.rounds, found.rows) == (3, 18)
    assert found.paid == sum(row["reward"] for row in true_rows(terms)) > 0


def test_the_documented_format_is_enough_to_check_it_with_other_libraries(run):
    lines, latest = [json.loads(line) for line in lines_of(run)], {}
    keys = [
        ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256K1(), base64.b64decode(key))
        for key in lines[0]["keys"]
    ]
    for line in lines:
        signature = base64.b64decode(line.pop("signature"))
        text = json.dumps(line, separators=(",", ":")).encode()
        keys[line.get("member", -1)].verify(signature, text, ec.ECDSA(SHA256()))
        if "member" in line:
            assert line["previous"] == latest.get(line["member"], latest[None])
        latest[line.get("member")] = base64.b64encode(hashlib.sha256(text).digest()).decode()


def test_a_ledger_saved_again_by_an_editor_verifies(run):
    spaced = [json.dumps(json.loads(line), sort_keys=True) + "\n" for line in lines_of(run)]
    save(run, "".join(spaced).rstrip(), encoding="utf-8-sig", newline="\r\n")
    assert verify_run(run).is_finished


def test_an_edit_to_any_line_names_its_member(run):
    lines, (header, blocks) = lines_of(run), read(run)
    for index, block in enumerate(blocks, 1):
        fields = json.loads(lines[index])
        name = ("number", "link", "round")[index % 3]
        edited = json.dumps(fields | {name: fields[name] + 1}) + "\n"
        save(run, [*lines[:index], edited, *lines[index + 1 :]])
        title = header.terms.title(block.member)
        problem = failure(run)
        assert f"line {index + 1} of" in problem
        assert f"an edit in the chain of {title}:" in problem
    save(run, [lines[0].replace('"smoothing":300000', '"smoothing":0'), *lines[1:]])
    assert "an edit in the header" in failure(run)
    save(run, [line.replace('"pay":', '"pay":1') for line in lines])
    assert "an edit in the chain of client" in failure(run)


@pytest.mark.parametrize(
    ("index", "old", "new", "message"),
    [
        (0, '"clients":6', '"clients":6.0', "the header: its field 'terms.clients'"),
        (2, '"kind":"bid"', '"kind":"Bid"', "the chain of client 1: its field 'record'"),
        (2, '"link":0,', "", "the chain of client 1: its field 'link'"),
        (2, '"link":0', '"link":0,"note":1', "the chain of client 1: its field 'note'"),
        (2, '"member":1', '"member":"1"', "cut short or malformed"),
        (2, "}\n", "\n", "cut short or malformed"),
    ],
)
def test_an_edit_that_breaks_a_lines_form_is_named_too(run, index, old, new, message):
    lines = lines_of(run)
    lines[index] = lines[index].replace(old, new)
    save(run, lines)
    problem = failure(run)
    assert f"line {index + 1} of" in problem
    assert message in problem


@pytest.mark.parametrize(
    ("status", "rounds"), [("Finished", 3), (None, 3), ("finished", 3.5), ("running", -1)]
)
def test_a_damaged_status_is_not_read_as_another(run, status, rounds):
    write_status(run, status, rounds)
    with pytest.raises(InputError, match=r"run\.json is damaged"):
        verify_run(run)


def test_any_missing_line_is_a_gap_in_its_members_chain(run):
    lines, (header, blocks) = lines_of(run), read(run)
    for index, block in enumerate(blocks, 1):
        save(run, lines[:index] + lines[index + 1 :])
        assert f"a gap in the chain of {header.terms.title(block.member)}:" in failure(run)


@pytest.mark.parametrize("keeps_both", [True, False])
def test_a_member_that_signs_a_block_anew_has_forked(run, keeps_both):
    header, blocks = read(run)
    for index, block in enumerate(blocks):
        if isinstance(block.record, Bid | Seat):
            other = changed(block, record=Bid(ranking=[0], quotes=[101]))
            write(run, header, [*blocks[: index + keeps_both], other, *blocks[index + 1 :]])
            assert f"a fork in the chain of {header.terms.title(block.member)}:" in failure(run)


def test_a_repeated_line_is_no_fork(run):
    lines = lines_of(run)
    save(run, [*lines[:2], *lines[1:]])
    assert "client 0: block 1 is repeated" in failure(run)


@pytest.mark.parametrize(
    ("kind", "changes", "only_proposals", "message"),
    [
        (Seat, {"pay": 999}, False, "pay=999"),
        (Seat, {"ask": 999}, False, "ask=999"),
        (Seat, {"score": 7}, False, "score=7"),
        (Seat, {"pay": 999}, True, "did not propose"),
        (Handover, {"updates": 9}, False, "and the global server signed kind='handover' updates=9"),
        (Bid, {"ranking": [9], "quotes": [1]}, False, "client 0 is not its one valid bid"),
        (Bid, {"ranking": [1], "quotes": [1]}, False, "ttc on the signed bids gives it no seat"),
    ],
)
def test_what_all_members_sign_must_still_follow_the_rules(
    run, kind, changes, only_proposals, message
):
    def edit(block):
        is_hit = isinstance(block.record, kind) and not (only_proposals and block.link)
        return changed(block.record, **changes) if is_hit else block.record

    rewrite(run, edit)
    assert message in failure(run)


def test_a_proposal_that_its_partner_did_not_sign_is_named(run):
    header, blocks = read(run)
    proposal = next(block for block in blocks if isinstance(block.record, Seat))
    message = f"nobody agreed to block {proposal.number} of client {proposal.member}$"
    with pytest.raises(MismatchError, match=message):
        signed_agreements(header.terms, [proposal])


def test_seats_of_another_mechanism_than_the_headers_are_found(tmp_path):
    write_run(tmp_path, replace(TERMS, mechanism="auction"), mechanism="ttc")
    assert "ttc on the signed bids gives it" in failure(tmp_path)


def test_any_selector_must_keep_to_the_capacities(tmp_path):
    write_run(tmp_path, mechanism=None, capacities=(1, 0, 1))
    assert "the signed bids do not allow the seats" in failure(tmp_path)


def test_the_table_must_agree(run):
    rows = list(true_rows())
    write_rows(run, [*rows[:-1], rows[-1] | {"reward": 999}])
    assert "round 3, client 5: reward is '999'" in failure(run)


def test_only_an_unfinished_run_may_end_in_a_torn_round(run):
    text = "".join(lines_of(run))
    save(run, text[:-700])
    assert "round 3, line" in failure(run)
    write_status(run, "running", 2)
    write_rows(run, list(true_rows())[:12])
    assert verify_run(run).rounds == 2
    write_status(run, "running", 3)
    assert "run.json counts 3 finished rounds, and the ledger 2" in failure(run)


def cut_to(run, lines, rounds):
    """Cut all files back to a round, and return the ledger's remaining lines."""
    kept = [line for line in lines if json.loads(line).get("round", 0) <= rounds]
    kept = [line for line in kept if json.loads(line).get("kind") != "end"]
    save(run, kept)
    write_rows(run, list(true_rows())[: rounds * TERMS.clients])
    write_status(run, rounds=rounds)
    return kept


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_last_rounds_cut_from_all_files_do_not_pass_for_a_finished_run(run, rounds):
    cut_to(run, lines_of(run), rounds)
    assert "its last rounds may have been cut off" in failure(run)
    write_status(run, "interrupted", rounds)
    assert not verify_run(run).is_finished


def test_the_signed_end_fits_no_other_place(run, tmp_path_factory):
    lines, (_, blocks) = lines_of(run), read(run)
    other = lines_of(write_run(tmp_path_factory.mktemp("other"), replace(TERMS, mechanism="da")))
    save(run, [*lines[:-1], other[-1]])
    assert "it signed the end of other rounds" in failure(run)
    save(run, [*lines, lines[-1]])
    assert "comes after the global server has ended the ledger" in failure(run)

    kept = cut_to(run, lines, 2)
    save(run, [*kept, lines[-1]])
    assert "it signed the end after round 3" in failure(run)
    closes = [block for block in blocks if isinstance(block.record, Close)]
    forged = json.loads(lines[-1]) | {"rounds": 2, "previous": closes[1].hash}
    save(run, [*kept, json.dumps(forged)])
    assert "the global server did not sign it" in failure(run)


def test_a_cut_ledger_cannot_claim_the_format_without_an_end(run):
    header, *rest = cut_to(run, lines_of(run), 2)
    save(run, [header.replace('"format":2', '"format":1'), *rest])
    assert "an edit in the header" in failure(run)


def test_opening_a_finished_ledger_leaves_it_finished(run):
    TrustChain(trust_terms(TERMS), run / "ledger.jsonl", finished_rounds=3)
    assert verify_run(run).unproven_end is None


def test_format_1_verifies_and_resumes_and_says_what_it_cannot_show(run, capsys, messages):
    rewrite(run, lambda block: block.record, format=1)
    whole = lines_of(run)
    assert main([str(run)]) == 0
    assert "Not checked: whether the last rounds were cut off" in capsys.readouterr().out
    assert standings(run)
    assert "could have been cut off" in messages[0]

    exchange = TrustChain(trust_terms(TERMS), run / "ledger.jsonl", finished_rounds=2)
    scores = play_locally()[1][1].scores
    exchange.record(LocalExchange(ttc, scores, TERMS.smoothing))
    play_round(exchange, TERMS, 3)
    exchange.finish()
    assert lines_of(run) == whole
