"""What the Exchange contract allows, and refuses, when its members do not cooperate."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from eth_account import Account

from scopefl.chain.nodes.embedded import KEY
from scopefl.chain.protocol.contracts import Contract, created_address
from scopefl.chain.protocol.members import UNSIGNED, Member, domain_of
from scopefl.chain.protocol.payloads import Delivery, pack_report
from scopefl.economy.money import ONE
from tests.chain.protocol.bench import (
    ABSENT,
    EXCHANGE,
    SMALL,
    STRANGER,
    WINDOW,
    Bench,
    pairs,
    refused,
)

ESCROW = SMALL.funds(SMALL.clients, SMALL.rounds)

USUAL = {0: 0, 1: 0, 2: 1}
REENTRANT = Contract(
    json.loads((Path(__file__).parents[3] / "contracts/test/Reentrant.json").read_bytes())
)


@pytest.fixture
def bench():
    return Bench()


def finish_round(bench):
    return bench.settle(bench.match(), bench.signed_reports([1, 2], [3]))


def sign_as_a_wallet(bench, key, kind, **fields):
    """Sign with eth_account's own EIP-712 encoder. Each field is a type and a value."""
    signed = Account.sign_typed_data(
        key,
        {"name": "scopefl", "chainId": 1337, "verifyingContract": "0x" + bench.address.hex()},
        {kind: [{"name": name, "type": field[0]} for name, field in fields.items()]},
        {name: field[1] for name, field in fields.items()},
    )
    return signed.r.to_bytes(32), ((signed.v - 27) << 255 | signed.s).to_bytes(32)


def test_a_wallets_typed_signature_is_accepted(bench):
    fields = {"step": ("uint256", 0), "member": ("uint256", 1), "payload": ("bytes", bench.bid(1))}
    signature = sign_as_a_wallet(bench, bench.members[1].key, "Submission", **fields)
    receipt = bench.send("post", 0, 1, (bench.bid(1), signature))
    assert EXCHANGE.events(receipt, "Posted") == [(1, bench.bid(1))]


def test_a_round_runs_on_the_members_own_transactions_alone(bench):
    deals = bench.match([bench.post(member, bench.bid(member)) for member in range(5)])
    assert pairs(deals) == USUAL
    reports = [bench.post(3, pack_report([0, 10])), bench.post(4, pack_report([5]))]
    assert [each.score for each in bench.settle(deals, reports)] == [0, ONE, ONE // 2]
    for member, amount in enumerate([50, 50, 50, 500, 550]):
        bench.withdraw(member)
        assert bench.evm.balance(bench.members[member].account) == amount
    assert bench.evm.balance(bench.address) == 0


def test_registering_takes_the_account_and_the_organiser():
    bench = Bench(vacant=[1])
    member = bench.members[1]
    index, account, _, consent, _ = entry = member.registration(0)
    with refused(r"Unauthorised\(1\)"):
        bench.send("register", [entry], by=member.key)
    with refused(r"Unauthorised\(1\)"):
        bench.send("register", [(index, account, 0, UNSIGNED, UNSIGNED)], by=KEY)
    with refused(r"Unauthorised\(5\)"):
        bench.send("register", [replace(member, index=5).registration(0)], by=KEY)
    admission = sign_as_a_wallet(
        bench, KEY, "Registration", member=("uint256", 1), account=("address", account)
    )
    bench.send("register", [(index, account, 0, UNSIGNED, admission)], by=member.key)
    with refused("AlreadyRegistered"):
        bench.send("register", [(index, account, 0, consent, admission)])
    assert pairs(bench.match()) == USUAL


def test_only_a_server_or_the_organiser_can_deposit_and_only_what_it_sends():
    bench = Bench(vacant=[4])
    with refused("Unauthorised"):
        bench.send("deposit", 3, value=5)
    with refused("Unauthorised"):
        bench.send("deposit", 4, value=5, by=KEY)
    with refused("BadDeposit"):
        bench.send("deposit", 0, value=5, by=KEY)
    with refused("BadDeposit"):
        bench.send("deposit", 3, value=2**71, by=KEY)
    for value in (4, 6):
        with refused("BadDeposit"):
            bench.send("register", [bench.members[4].registration(5)], value=value, by=KEY)
    bench.send("deposit", 3, value=5, by=bench.members[3].key)
    assert bench.balance(3) == ESCROW + 5


@pytest.mark.parametrize(
    "forge",
    [
        lambda b, m: (b.bid(0, [1, 0]), m.submission(0, b.bid(0))[1]),
        lambda b, m: (b.bid(0), UNSIGNED),
        lambda b, m: ABSENT,
        lambda b, m: b.members[1].submission(0, b.bid(0)),
        lambda b, m: replace(m, key=KEY).submission(0, b.bid(0)),
        lambda b, m: m.submission(2, b.bid(0)),
        lambda b, m: replace(m, domain=domain_of(1, b.address)).submission(0, b.bid(0)),
        lambda b, m: replace(m, domain=domain_of(1337, bytes(20))).submission(0, b.bid(0)),
    ],
    ids=["altered", "unsigned", "dropped", "peer", "organiser", "round", "chain", "contract"],
)
def test_nobody_can_speak_for_a_member(bench, forge):
    forged = forge(bench, bench.members[0])
    with refused(r"Unauthorised\(0\)"):
        bench.send("matchRound", [forged, *bench.signed_bids()[1:]], by=KEY)
    with refused(r"Unauthorised\(0\)"):
        bench.send("post", 0, 0, forged, by=KEY)


def test_a_vacant_place_has_no_voice_and_stalls_nothing():
    bench = Bench(vacant=[0])
    with refused("Unauthorised"):
        bench.send("post", 0, 0, (bench.bid(0), UNSIGNED))
    entries = [bench.post(member, bench.bid(member)) for member in range(1, 5)]
    bench.pass_deadline()
    assert pairs(bench.match([ABSENT, *entries])) == {1: 0, 2: 0}


def test_steps_cannot_be_repeated_skipped_or_replayed(bench):
    bids = bench.signed_bids()
    with refused("WrongStep"):
        bench.settle([], [ABSENT] * 2)
    with refused("WrongCount"):
        bench.match(bids[1:])
    deals = bench.match(bids)
    reports = bench.signed_reports([1, 2], [3])
    with refused("WrongStep"):
        bench.match(bids)
    with refused("WrongStep"):
        bench.send("post", 0, 0, bids[0])
    with refused("WrongCount"):
        bench.settle(deals, reports[1:])
    bench.settle(deals, reports)
    with refused("WrongStep"):
        bench.settle(deals, reports)
    with refused("Unauthorised"):
        bench.match(bids)
    with refused("Unauthorised"):
        bench.settle(bench.match(), reports)


def test_a_posted_ranking_cannot_be_changed_or_censored(bench):
    older = bench.signed_bids()
    entry = bench.post(0, bench.bid(0, [1]))
    with refused("AlreadyPosted"):
        bench.post(0, bench.bid(0))
    with refused(r"Altered\(0\)"):
        bench.match(older)
    server = bench.post(4, bench.bid(4))
    bench.pass_deadline()
    with refused(r"Altered\(0\)"):
        bench.match([ABSENT] * 4 + [server])
    assert pairs(bench.match([entry, ABSENT, ABSENT, ABSENT, server])) == {0: 1}


def test_the_deadline_divides_waiting_from_lateness(bench):
    bids = bench.signed_bids()
    with refused("Unauthorised"):
        bench.send("startClock", 0, 0, by=KEY)
    with refused("WrongStep"):
        bench.send("startClock", 1, 0, by=bench.members[0].key)
    bench.start_clock()
    with refused("ClockRunning"):
        bench.start_clock(1)
    bench.evm.timestamp += WINDOW
    with refused("Unauthorised"):
        bench.match([ABSENT] * 5)
    bench.send("post", 0, 0, bids[0])
    bench.evm.timestamp += 1
    with refused(r"Late\(1\)"):
        bench.post(1, bench.bid(1))
    with refused(r"Late\(1\)"):
        bench.match(bids)
    assert bench.match([bids[0]] + [ABSENT] * 4) == []
    assert bench.settle([], [ABSENT] * 2) == []
    assert pairs(bench.match()) == USUAL


def test_a_relayer_can_start_the_clock_but_not_shut_a_member_out(bench):
    bids = bench.signed_bids()
    bench.send("post", 0, 3, bids[3], by=STRANGER)
    entry = bench.post(2, bench.bid(2))
    bench.pass_deadline()
    assert pairs(bench.match([ABSENT, ABSENT, entry, bids[3], ABSENT])) == {2: 0}


def test_a_server_can_leave_until_the_round_is_matched(bench):
    entries = [bench.post(member, bench.bid(member)) for member in range(5)]
    bench.withdraw(3)
    assert pairs(bench.match(entries)) == {0: 1}


def test_without_a_clock_a_round_waits_for_any_length_of_time(bench):
    deals = bench.match()
    bench.evm.timestamp += 10**9
    with refused("Unauthorised"):
        bench.settle(deals, [ABSENT] * 2)
    assert len(bench.settle(deals, bench.signed_reports([1, 2], [3]))) == 3


@pytest.mark.parametrize("size", [0, 6, 9, 14])
def test_a_payload_of_the_wrong_size_is_refused(bench, size):
    with refused(r"Malformed\(0\)"):
        bench.post(0, bytes(size))
    with refused(r"Malformed\(0\)"):
        bench.match(bench.signed_bids({0: bytes(size)}))


def test_a_garbled_ranking_counts_for_what_is_sound_in_it(bench):
    garbled = {0: bench.bid(0, [999, 1]), 1: bench.bid(1, [7, 7]), 3: bench.bid(3, [2, 2, 65535])}
    assert pairs(bench.match(bench.signed_bids(garbled))) == {0: 1, 2: 0}


def test_a_quote_above_the_limit_counts_as_the_limit(bench):
    greedy = bench.match(bench.signed_bids({0: bench.bid(0, quote=2**32 - 1)}))[0]
    assert (greedy.ask, greedy.price) == (100, 75)


def test_a_server_without_the_bond_has_no_seats():
    assert pairs(Bench(deposits=[299, 300]).match()) == {0: 1}


def test_the_bond_covers_the_highest_price_there_can_be():
    bench = Bench(deposits=[400, 350])
    bench.settle(bench.match(), bench.signed_reports([0, 0], [1]))
    assert bench.balance(4) == bench.read("bond") == 300
    deals = bench.match(bench.signed_bids({i: bench.bid(i, quote=100) for i in range(5)}))
    outcomes = bench.settle(deals, bench.signed_reports([0, 0], [0]))
    assert [each.reward for each in outcomes] == [0, 0, 300]
    assert bench.balance(4) == 0


def test_only_a_server_reports_and_only_on_the_true_deals(bench):
    deals = bench.match()
    reports = bench.signed_reports([1, 2], [3])
    with refused("Malformed"):
        bench.post(0, pack_report([9]))
    with refused("Malformed"):
        bench.post(3, pack_report([9] * 4))
    with refused(r"Unauthorised\(4\)"):
        bench.settle(deals, [reports[0], bench.servers[0].submission(1, pack_report([3]))])
    for false in (deals[:2], [replace(deals[0], word=deals[0].word + 1), *deals[1:]]):
        with refused("WrongDeals"):
            bench.settle(false, reports)


def test_a_report_on_more_than_a_servers_own_clients_is_void(bench):
    outcomes = bench.settle(bench.match(), bench.signed_reports([None] * 3, [3]))
    assert [each.delivery for each in outcomes[:2]] == [Delivery.UNREPORTED] * 2
    assert [each.reward for each in outcomes] == [50, 50, 50]


def test_a_silent_servers_clients_are_paid_and_keep_their_scores(bench):
    finish_round(bench)
    deals = bench.match()
    late = bench.signed_reports([9, 0], [4])[0]
    report = bench.post(4, pack_report([4]))
    bench.pass_deadline()
    with refused(r"Late\(3\)"):
        bench.settle(deals, [late, report])
    outcomes = bench.settle(deals, [ABSENT, report])
    assert [(each.reward, each.score) for each in outcomes] == [(0, 0), (50, ONE // 2), (100, ONE)]
    assert [bench.read("scoreOf", client) for client in range(3)] == [0, ONE // 2, ONE]


def test_escrow_is_locked_while_clients_work_but_earnings_are_not(bench):
    finish_round(bench)
    bench.match()
    with refused("EscrowLocked"):
        bench.withdraw(3)
    bench.withdraw(0)
    with refused("NothingToWithdraw"):
        bench.withdraw(0)


def test_a_withdrawal_cannot_be_forged_redirected_or_replayed(bench):
    server = bench.servers[0]
    thief = STRANGER.public_key.to_canonical_address()
    index, _, signature = entry = server.withdrawal(0, ESCROW, server.account)
    for forged in [(index, thief, UNSIGNED), (index, thief, signature)]:
        with refused("Unauthorised"):
            bench.send("withdraw", [forged], by=KEY)
    bench.send("withdraw", [entry])
    bench.send("deposit", index, value=ESCROW, by=server.key)
    with refused("Unauthorised"):
        bench.send("withdraw", [entry])


def test_a_refused_payment_loses_nothing(bench):
    with refused("PaymentRefused"):
        bench.withdraw(3, recipient=bench.address)
    assert bench.balance(3) == ESCROW


@pytest.mark.parametrize(
    "callback",
    [
        lambda b: b.call("withdraw", [b.members[4].withdrawal(0, ESCROW, bytes(20))]),
        lambda b: b.call("matchRound", b.signed_bids()),
        lambda b: b.call("settleRound", [], []),
        lambda b: b.call("post", 0, 0, b.signed_bids()[0]),
        lambda b: b.call("startClock", 0, 0),
        lambda b: b.call("register", []),
        lambda b: b.call("deposit", 3),
    ],
)
def test_a_recipient_cannot_call_back_in(bench, callback):
    recipient = created_address(bench.node.send(REENTRANT.deploy(callback(bench).data)).transaction)
    [(succeeded, answer)] = REENTRANT.events(bench.withdraw(3, recipient), "Answered")
    assert (succeeded, EXCHANGE.error(answer)) == (False, "Reentered()")
    assert bench.evm.balance(recipient) == bench.evm.balance(bench.address) == ESCROW


@pytest.mark.parametrize(
    "terms", [(0, [1], 0, 9, 9), (1, [], 0, 9, 9), (1, [1], ONE + 1, 9, 9), (1, [1], 0, 9, 0)]
)
def test_senseless_terms_cannot_be_deployed(bench, terms):
    with refused("BadTerms"):
        bench.node.send(EXCHANGE.deploy(0, *terms))


def test_members_keys_depend_on_the_secret_the_contract_and_the_member():
    cases = [(KEY, b"a", 0), (STRANGER, b"a", 0), (KEY, b"b", 0), (KEY, b"a", 1)]
    members = [Member.derive(*case) for case in cases]
    assert len({member.account for member in members}) == 4
    assert members[0].key.to_hex()[2:] not in repr(members[0])
